// Light or dark: as the system has it, until the user chooses.
import { useEffect, useState } from 'preact/hooks';

export type Theme = 'light' | 'dark';

const system = matchMedia('(prefers-color-scheme: dark)');

export function useTheme(): [Theme, () => void] {
  const [theme, setTheme] = useState<Theme>(system.matches ? 'dark' : 'light');
  useEffect(() => {
    const follow = (): void => setTheme(system.matches ? 'dark' : 'light');
    system.addEventListener('change', follow);
    return () => system.removeEventListener('change', follow);
  }, []);
  // Set while rendering, since the plots read their colours from the style sheet in their own effects.
  document.documentElement.dataset.theme = theme;
  return [theme, () => setTheme(theme === 'dark' ? 'light' : 'dark')];
}
