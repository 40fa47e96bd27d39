// Runs a policy from `probewise export --format graph`, as docs/reference/graph.md specifies.
//
//   const { choice, paid } = await run(graph, async ({ box, limit }) => ({ cost, price }), { context });
//
// For a probe that failed or was cut off, give { cost: null }. In a cascade, give
// { answer, signals, price }, or { failed: true }. The price may always be left out.
import { createHash } from "node:crypto";

export async function run(graph, probe, { context = {}, draw = Math.random() } = {}) {
  if (graph.format !== "probewise-graph" || graph.format_version !== 1) {
    throw new Error("This is not a probewise graph of version 1.");
  }
  const state = { sign: graph.maximize ? -1 : 1, paid: 0, finished: new Map(), context, draw };
  let node = graph.nodes[graph.start];
  while (node.type !== "stop") {
    if (node.type === "probe") {
      await probeBox(graph, node, state, probe);
      node = graph.nodes[node.next];
    } else {
      const x = read(graph, node, state);
      node = graph.nodes[x == null ? node.missing : node.next[node.cuts.filter((cut) => cut < x).length]];
    }
  }
  const box = "choice" in node ? node.choice : cheapest(graph, state);
  return { choice: graph.boxes[box] ?? null, result: state.finished.get(box)?.result, paid: state.paid };
}

async function probeBox({ boxes, prices, budget }, { box, limit }, state, probe) {
  if (state.finished.has(box) || (budget && state.paid + budget.needs[box] > budget.most)) return;
  if (budget?.cuts) {
    let left = budget.amount - state.paid;
    if (state.paid + left > budget.amount) left *= 1 - 2 ** -53; // The next lower double.
    limit = Math.min(limit ?? Infinity, Math.max(left, budget.needs[box]));
  }
  const result = (await probe({ box: boxes[box], limit })) ?? { failed: true };
  const cost = Number.isFinite(result.cost) ? state.sign * result.cost : Infinity;
  if (limit !== null && cost === Infinity && (result.price ?? limit) >= limit) {
    state.paid += limit;
  } else {
    state.paid += result.price ?? Math.min(prices[box], limit ?? Infinity);
    state.finished.set(box, { cost, answer: result.failed ? null : text(result.answer), result });
  }
  if (budget && budget.amount < state.paid && state.paid <= budget.most) state.paid = budget.amount;
}

function read(graph, node, state) {
  const all = [...state.finished.values()];
  const own = state.finished.get(node.box);
  switch (node.on) {
    case "best":
      return Math.min(...all.map((each) => each.cost));
    case "cost":
      return own?.cost;
    case "draw":
      return state.draw;
    case "context":
      return pick(graph.inputs, node.forest, state.context);
    case "answer":
      if (own.result.failed) return null;
      return own.answer === null ? -1 : all.findIndex((each) => each.answer === own.answer);
    case "signal": {
      const signal = own.result.signals?.[node.signal] ?? (node.signal === "probe_cost" ? own.result.price : null);
      return Number.isNaN(signal) ? null : signal;
    }
  }
  throw new Error(`A switch on ${node.on} is not known.`);
}

function pick(inputs, { fills, trees, regrets, prior, unit }, context) {
  if (inputs.every(({ column }) => text(context[column]) === null)) return null;
  const x = inputs.map(({ column, sha256 }, place) => {
    const value = text(context[column]);
    if (sha256) return Number(createHash("sha256").update(value ?? "").digest("hex") === sha256);
    if (value !== null && Number.isNaN(Number(context[column]))) {
      throw new Error(`The context's ${column} must be a number, got ${value}.`);
    }
    return value !== null && Number.isFinite(Number(context[column])) ? Number(context[column]) : fills[place];
  });
  const scores = [...prior];
  for (const { features, cuts, below, above, leaves } of trees) {
    let i = cuts.length ? 0 : -1;
    while (i >= 0) i = x[features[i]] > cuts[i] ? above[i] : below[i];
    const weight = Math.floor(unit / leaves[~i].length);
    for (const row of leaves[~i]) regrets[row].forEach((regret, plan) => (scores[plan] += regret * weight));
  }
  return scores.indexOf(Math.min(...scores));
}

function cheapest(graph, state) {
  const least = read(graph, { on: "best" }, state);
  const giveUp = graph.give_up_cost === null ? Number.MAX_VALUE : state.sign * graph.give_up_cost;
  return least > giveUp ? null : [...state.finished].find(([, each]) => each.cost === least)[0];
}

// A value as trimmed text, or null if it is blank.
function text(value) {
  return value == null || Number.isNaN(value) ? null : String(value).trim() || null;
}
