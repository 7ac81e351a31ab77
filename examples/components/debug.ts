/** A plugin that watches a running dataflow. */
import { plugin } from "headrace";

export default plugin({
  hooks: {
    onNodeState: ({ id, state }) => console.log(`debug: ${id} is ${state}`),
    onEnd({ edges }) {
      for (const { from, to, delivered } of edges) console.log(`debug: ${from} gave ${to} ${delivered}`);
    },
  },
});
