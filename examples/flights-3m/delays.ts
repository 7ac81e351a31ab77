/** Sums up the flights of each origin. All flights from one origin reach the same replica. */
import { vertex } from "headrace";

interface Flight {
  origin: string;
  delay: number;
  distance: number;
}

const LATE_MINUTES = 15;

export default vertex({
  mode: "aggregate",
  init: () => new Map<string, { flights: number; late: number; minutes: number; miles: number }>(),
  process({ origin, delay, distance }: Flight, { state }) {
    const totals = state.get(origin) ?? { flights: 0, late: 0, minutes: 0, miles: 0 };
    totals.flights++;
    if (delay >= LATE_MINUTES) totals.late++;
    totals.minutes += delay;
    totals.miles += distance;
    state.set(origin, totals);
  },
  finish({ state, emit, machine }) {
    for (const [origin, { flights, late, minutes, miles }] of state)
      emit({ origin, flights, late, meanDelay: minutes / flights, miles });
    console.log(`Summed up ${state.size} origins on ${machine}.`);
  },
});
