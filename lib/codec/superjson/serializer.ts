// The 'superjson' serializer: text that the superjson library reads, extended to the values that it would refuse.
import type { SuperJSON, SuperJSONResult } from 'superjson';
import { isRecord } from '../../base/options.js';
import { malformed } from '../refusal.js';
import type { Serializer } from '../serializer.js';
import { textSerializer } from '../text.js';
import { checkAnnotations, checkRepeats } from './annotations.js';
import { Extension, EXTENSION } from './extension.js';
import { TreeDecoder } from './tree-decoder.js';
import { TreeEncoder } from './tree-encoder.js';

/** `library` must be an instance of our own, so that what the application registers with superjson changes nothing. */
export function superjsonSerializer(library: SuperJSON): Serializer {
  library.registerClass(Extension, { identifier: EXTENSION });
  return textSerializer('superjson', {
    stringify(value, budget) {
      const encoder = new TreeEncoder(budget);
      const json = encoder.value(value, 0);
      // For plain JSON this is the same text as the library's, without its walk over the tree.
      return encoder.plain ? JSON.stringify({ json }) : library.stringify(json);
    },
    rebuild(payload, revive) {
      if (!isRecord(payload) || !('json' in payload)) malformed('not superjson text');
      const { json, meta } = payload as unknown as SuperJSONResult;
      if (meta?.referentialEqualities) checkRepeats(json, meta.referentialEqualities);
      if (meta?.values === undefined) return json;
      checkAnnotations(json, meta.values);
      const tree = library.deserialize({ json, meta: { values: meta.values, v: 1 } }, { inPlace: true });
      return new TreeDecoder(revive).value(tree);
    },
  });
}
