/** One measurement, its baseline, and the target for the ratio of the two. */
export interface Case {
  name: string;
  unit: string;
  measure(): Promise<number>;
  baseline: { name: string; measure(): Promise<number> };
  target: { atMost: number } | { atLeast: number };
}
