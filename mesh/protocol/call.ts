/** One kind of request between the coordinator and daemons, with the shape of its answer. */
import type { z } from "zod";

export interface Call<Request, Answer> {
  name: string;
  request: z.ZodType<Request>;
  answer: z.ZodType<Answer>;
}

export function call<Request, Answer>(
  name: string,
  request: z.ZodType<Request>,
  answer: z.ZodType<Answer>,
): Call<Request, Answer> {
  return { name, request, answer };
}
