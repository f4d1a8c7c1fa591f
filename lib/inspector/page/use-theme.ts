// Light or dark: as the system has it, until the user chooses.
import { useEffect, useState } from 'preact/hooks';

export type Theme = 'light' | 'dark';

const system = matchMedia('(prefers-color-scheme: dark)');
/** Not for every render: in Chromium, reading `matches` just after a change can swallow its event. */
const systemTheme = (): Theme => (system.matches ? 'dark' : 'light');

export function useTheme(): [Theme, () => void] {
  const [theme, setTheme] = useState(systemTheme);
  useEffect(() => {
    const follow = (): void => setTheme(systemTheme());
    system.addEventListener('change', follow);
    return () => system.removeEventListener('change', follow);
  }, []);
  // Set while rendering, since the plots read their colours from the style sheet in their own effects.
  document.documentElement.dataset.theme = theme;
  return [theme, () => setTheme(theme === 'dark' ? 'light' : 'dark')];
}
