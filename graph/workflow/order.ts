/** Orders what depends on each other, or finds out why that cannot be done. It takes linear time and no stack. */

/** Each name comes after those that it needs. Needs that are not keys of the map are ignored. */
export function inOrder(needs: Map<string, readonly string[]>): { order: string[]; cycle?: string[] } {
  const order: string[] = [];
  const progress = new Map<string, number | "done">();
  for (const root of needs.keys()) {
    const path = progress.has(root) ? [] : [root];
    for (let name = path.at(-1); name !== undefined; name = path.at(-1)) {
      const index = (progress.get(name) ?? 0) as number;
      const next = needs.get(name)?.[index];
      progress.set(name, next === undefined ? "done" : index + 1);
      if (next === undefined) order.push(path.pop() as string);
      else if (!needs.has(next) || progress.get(next) === "done") continue;
      else if (progress.has(next)) return { order, cycle: [...path.slice(path.indexOf(next)), next] };
      else path.push(next);
    }
  }
  return { order };
}

export function describeCycle(cycle: string[]): string {
  const shown = cycle.length > 20 ? [...cycle.slice(0, 10), "…", ...cycle.slice(-9)] : cycle;
  return shown.join(" -> ");
}
