import { Liquid } from "liquidjs";
import { expect, test } from "vitest";
import { compileValue } from "./templates.ts";

const id = 7615000000000000123n;
const scope = { id, text: String(id), five: 5n, list: [{ id }, { id: id + 1n }, { id: 2 }] };

test.each<[string, unknown]>([
  ["{{ id }}", id],
  ["#{{ id }} {{ 7615000000000000125 }}", "#7615000000000000123 7615000000000000125"],
  ["{{ list | json }}", '[{"id":7615000000000000123},{"id":7615000000000000124},{"id":2}]'],
  ["{{ id == 7615000000000000123 }}", true],
  ["{{ id == 7615000000000000124 }}", false],
  ["{{ id > 7615000000000000122 and id < 7615000000000000124 }}", true],
  ["{{ five == 5 and five != 6 }}", true],
  ["{% case id %}{% when 7615000000000000124 %}no{% when 7615000000000000123 %}yes{% endcase %}", "yes"],
  ["{{ list | where: 'id', 7615000000000000124 | size }}", 1],
  ["{{ list | where_exp: 'one', 'one.id == 7615000000000000123' | first }}", { id }],
  ["{{ id | plus: 1 }}", id + 1n],
  ["{{ text | minus: 1 }}", id - 1n],
  ["{{ text | to_integer }}", id],
  ["{{ id | minus: 7615000000000000000 }}", 123],
  ["{{ id | modulo: 1000 }}", 123],
  ["{{ id | times: -1 | abs | round | at_least: 0 }}", id],
  ["{{ id | divided_by: 1000000, true }}", 7615000000000],
  ["{{ five | divided_by: 2 }} {{ five | times: 0.5 }}", "2.5 2.5"],
  ["{{ list | sum: 'id' }}", 2n * id + 3n],
  ["{{ 1.5 | plus: 2 }} {{ '1,2' | split: ',' | sum }}", "3.5 3"],
])("%s keeps long integers exact", (template, expected) => {
  expect(compileValue(template)(scope)).toEqual(expected);
});

test("another user of Liquid in the process still gets numbers", () => {
  expect(typeof new Liquid().evalValueSync("7615000000000000123", {})).toBe("number");
});

test("the json filter counts towards a template's limit", () => {
  const list = new Array(40).fill("x".repeat(2 ** 20));
  expect(() => compileValue("{{ list | json }}")({ list })).toThrow(/memory/);
});
