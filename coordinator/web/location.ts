/** Where in the page one is. It stands in the address's fragment, so that links and the back button work. */

import { setToken } from "./api.ts";
import { useStored } from "./stored.ts";

const KEYS = ["view", "dataflow", "node", "edge", "tab", "trace", "run"] as const;
export type Place = { [Key in (typeof KEYS)[number]]?: string };

export function linkTo(place: Place): string {
  return `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value !== undefined))}`;
}

export function goTo(place: Place): void {
  location.hash = linkTo(place);
}

/** A login is taken out of the address at once, before anybody can copy it with a link. */
function takeLogin(): void {
  const fragment = new URLSearchParams(location.hash.slice(1));
  const token = fragment.get("login");
  if (!token) return;
  fragment.delete("login");
  history.replaceState(null, "", `#${fragment}`);
  setToken(token);
}
takeLogin();
addEventListener("hashchange", takeLogin);

export function usePlace(): Place {
  const fragment = new URLSearchParams(useStored("hashchange", () => location.hash).slice(1));
  return Object.fromEntries(KEYS.map((key) => [key, fragment.get(key) ?? undefined]));
}
