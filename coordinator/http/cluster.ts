/** The routes about the cluster as a whole. */
import { z } from "zod";
import { machineStatusSchema } from "../../mesh/protocol/api.ts";
import { timelineEventSchema } from "../../mesh/protocol/inspect/dashboard.ts";
import { diagnosisSchema } from "../../mesh/protocol/inspect/doctor.ts";
import { machinesOf } from "../dataflows/status.ts";
import { diagnose } from "../inspect/doctor.ts";
import { metricsOf } from "../metrics/catalog.ts";
import { CONTENT_TYPE, exposition, OPEN_METRICS } from "../metrics/prometheus.ts";
import type { Routes } from "./routes.ts";
import type { Services } from "./services.ts";

export function addClusterRoutes(routes: Routes, { state, dataflows, timeline, dataFolder }: Services): void {
  routes.add("GET machines", { does: "Lists the machines", answer: z.array(machineStatusSchema) }, () =>
    machinesOf(state),
  );
  routes.add(
    "GET timeline",
    {
      does: "Lists recent placements, restarts and failovers, newest first",
      answer: z.array(timelineEventSchema),
    },
    () => timeline.moments.toReversed(),
  );
  routes.add("GET doctor", { does: "Has every machine examine itself", answer: diagnosisSchema }, () =>
    diagnose(state, dataflows, dataFolder),
  );
  routes.add(
    "GET /metrics",
    { does: "Gives the metrics, for Prometheus", answer: CONTENT_TYPE, alternative: OPEN_METRICS },
    ({ mediaType }) => exposition(metricsOf(state), mediaType),
  );
}
