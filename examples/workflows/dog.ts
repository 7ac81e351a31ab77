import { component } from "headrace";
import { z } from "zod";

export default component({
  scope: "pets",
  name: "dog",
  inports: { breed: z.string(), service: z.url() },
  outports: { url: z.string() },
  outcomes: { error: { message: z.string() } },

  async run({ breed, service }, { outcome, signal }) {
    const response = await fetch(`${service}/breed/${encodeURIComponent(breed)}/images/random/1`, { signal });
    if (!response.ok) return outcome("error", { message: `There is no picture of a ${breed}.` });
    const { message } = (await response.json()) as { message: [string] };
    return { url: message[0] };
  },
});
