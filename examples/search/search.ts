/** Collects the vectors, and prints the texts that are nearest in meaning to each query. */
import { sink } from "headrace";
import { z } from "zod";

interface Embedded {
  text: string;
  vector: Float32Array;
  /** A query has neither of these. */
  title?: string;
  url?: string;
}

/** The cosine of the angle between two vectors of length 1. */
const similarity = (a: Float32Array, b: Float32Array): number =>
  a.reduce((sum, value, index) => sum + value * (b[index] ?? 0), 0);

export default sink({
  params: z.object({ top: z.int().positive() }),
  // Of a Map, a durable node saves only the entries that have changed.
  init: () => new Map<number, Embedded>(),

  process(record: Embedded, { state }) {
    state.set(state.size, record);
  },

  finish({ state, params }) {
    const records = [...state.values()];
    const texts = records.filter(({ url }) => url);
    for (const query of records.filter(({ url }) => !url)) {
      const ranked = texts
        .map((text) => ({ ...text, score: similarity(query.vector, text.vector) }))
        .sort((a, b) => b.score - a.score);
      console.log(query.text);
      for (const { score, title, url } of ranked.slice(0, params.top))
        console.log(`  ${score.toFixed(2)}  ${title}  ${url}`);
    }
  },
});
