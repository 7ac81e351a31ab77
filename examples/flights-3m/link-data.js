/** Makes `flights.parquet` point at the data, wherever npm has put it. */
import { rmSync, symlinkSync } from "node:fs";

rmSync("flights.parquet", { force: true });
symlinkSync(new URL("../data/flights-3m.parquet", import.meta.resolve("vega-datasets")), "flights.parquet");
