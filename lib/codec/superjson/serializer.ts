import type { SuperJSON, SuperJSONResult } from 'superjson';
import { isRecord } from '../../base/options.js';
import { parseJson } from '../json-numbers.js';
import { malformed, readError, writeError } from '../refusal.js';
import type { Serializer } from '../serializer.js';
import { readText, TextBudget, writeText } from '../text.js';
import { checkAnnotations, checkRepeats } from './annotations.js';
import { Extension, EXTENSION } from './extension.js';
import { TreeDecoder } from './tree-decoder.js';
import { TreeEncoder } from './tree-encoder.js';

/** `library` must be private, so that what the application registers with superjson changes no message. */
export function superjsonSerializer(library: SuperJSON): Serializer {
  library.registerClass(Extension, { identifier: EXTENSION });
  return {
    name: 'superjson',
    write(value, out, options) {
      try {
        const encoder = new TreeEncoder(new TextBudget(out, options));
        const json = encoder.value(value, 0);
        // The same text as the library's, without its walk over the tree.
        writeText(encoder.plain ? JSON.stringify({ json }) : library.stringify(json), out, options);
      } catch (thrown) {
        throw writeError(thrown, options);
      }
    },
    read(input, revive) {
      try {
        const payload = parseJson(readText(input));
        if (!isRecord(payload) || !('json' in payload)) malformed('not superjson text');
        const { json, meta } = payload as unknown as SuperJSONResult;
        if (meta?.referentialEqualities) checkRepeats(json, meta.referentialEqualities);
        if (meta?.values === undefined) return json;
        checkAnnotations(json, meta.values);
        const tree = library.deserialize({ json, meta: { values: meta.values, v: 1 } }, { inPlace: true });
        return new TreeDecoder(revive).value(tree);
      } catch (thrown) {
        throw readError('superjson', thrown);
      }
    },
  };
}
