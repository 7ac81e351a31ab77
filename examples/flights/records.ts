/** The rows that travel on this dataflow's edges. Delays are in minutes. */

export type Flight = { date: string; origin: string; destination: string; distance: number; delay: number };

export type Airport = { iata: string; city: string; state: string };

export type Delays = {
  origin: string;
  flights: number;
  mean: number;
  median: number;
  p90: number;
  /** The share of flights that were 15 minutes late or more. */
  late: number;
};
