/** Light or dark: as the system says, until the button is pressed. */
import type { ReactNode } from "react";
import { useStored } from "./stored.ts";

const KEY = "headrace-theme";
const system = matchMedia("(prefers-color-scheme: dark)");

/** Nothing else may read `system.matches`: Chromium sends no event for a change that was read first. */
function show(): void {
  document.documentElement.className = localStorage.getItem(KEY) ?? (system.matches ? "dark" : "light");
  dispatchEvent(new Event(KEY));
}
show();
system.addEventListener("change", show);

export function useTheme(): string {
  return useStored(KEY, () => document.documentElement.className);
}

export function ThemeButton(): ReactNode {
  const other = useTheme() === "dark" ? "light" : "dark";
  const choose = (): void => {
    localStorage.setItem(KEY, other);
    show();
  };
  return (
    <button type="button" className="quiet" onClick={choose}>
      Use {other} theme
    </button>
  );
}
