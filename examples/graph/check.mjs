// Replays the test traces of a graph, and fails if any search differs.
//
//   node check.mjs graph.json graph.traces.json
import { readFileSync } from "node:fs";
import { run } from "./interpreter.mjs";

const [graph, { traces }] = process.argv.slice(2).map((path) => JSON.parse(readFileSync(path, "utf8")));
let differing = 0;
for (const { context, draw, probes, choice, paid } of traces) {
  const asked = [];
  const search = await run(graph, (probe) => probes[asked.push(probe) - 1]?.result, { context, draw });
  const expected = [probes.map(({ box, limit }) => ({ box, limit })), choice, paid];
  differing += JSON.stringify([asked, search.choice, search.paid]) !== JSON.stringify(expected);
}
console.log(`${differing} of ${traces.length} searches differ.`);
process.exitCode = differing ? 1 : 0;
