/** Five tasks, of which `c` and `d` run at the same time. "headrace run" gives each a process of its own. */
import { type Task, taskGraph } from "headrace";

const increment = (name: string, of: string): Task => ({
  name,
  deps: [of],
  fun: (results) => results[of] + 1,
});

export const tasks: Task[] = [
  { name: "a", fun: () => 0 },
  increment("b", "a"),
  increment("c", "b"),
  increment("d", "b"),
  increment("e", "c"),
];

export default taskGraph("e", tasks);
