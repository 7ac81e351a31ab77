/** What the panel under the graph can show. Only the open tab is mounted, so only it asks for anything. */
import type { ReactNode } from "react";

export interface Panel {
  title?: string;
  actions?: ReactNode;
  tabs: Record<string, ReactNode>;
}
