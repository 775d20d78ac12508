// Offramp's rule for one list, as docs/reference/reranking-rule.md states it. Copy it freely.
// `node rerank.mjs vectors.json` checks it against the test vectors.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

// `records` is a Map from an item's id to its record. The request is the body of POST /rerank.
export function rerank(rule, records, { candidates, source = null, viewer = null, fixed = null }) {
  const ids = candidates.map((c) => String(c.item));
  const arm = armOf(rule, viewer);
  const answer = (places) => ({ items: places.map((i) => candidates[i].item), arm });
  const upstream = ids.map((_, i) => i);
  const from = source === null ? null : String(source);
  const own = records.get(from) ?? rule.unknown;
  const neutral = from !== null && own.harm === 0 && rule.rewire_from === "harmful";
  const exempt = neutral || rule.protected_items.includes(from);
  if (rule.mode !== "enforce" || arm === "holdout" || exempt) return answer(upstream);

  const items = ids.map((id) => records.get(id) ?? rule.unknown);
  const k = Math.min(rule.slots, ids.length);
  const stays = ids.map((id, i) => {
    const { barred, group, fixed: mark } = items[i];
    const marked = mark === "yes" || (fixed ? fixed.map(String).includes(id) : mark === "unknown");
    const edge = rule.protected_edges.some(([u, v]) => u === from && v === id);
    const foreign = rule.match_groups && (group === undefined || group !== own.group);
    const neverAdded = barred || foreign || rule.barred_items.includes(id);
    return marked || edge || rule.protected_items.includes(id) || (i >= k && neverAdded);
  });

  const s = relevance(candidates.map((c) => c.score ?? NaN));
  const levels = [...s].sort((a, b) => b - a);
  const w = upstream.slice(0, k).map((i) => 1 / (1 + Math.log2(2 + i)));
  const sum = (places, term) => w.reduce((total, wi, i) => total + term(wi, places[i]), 0);
  const dcg = (places) => sum(places, (wi, j) => wi * s[j]);
  const ideal = dcg(upstream);
  const weight = sum(upstream, (wi) => wi);
  const m = ideal > 0 ? ideal / weight : 1;

  const arrange = (costs, share) => {
    const keys = levels.map((level, i) => level - share * m * costs[i]);
    const waiting = upstream.filter((i) => !stays[i]).sort((a, b) => keys[b] - keys[a] || a - b);
    let allowed = 0;
    return upstream.map((place) => {
      if (stays[place]) return place;
      if (items[place].harm > 0) allowed++;
      const [chosen] = waiting.splice(waiting.findIndex((i) => allowed || !items[i].harm), 1);
      if (items[chosen].harm > 0) allowed--;
      return chosen;
    });
  };

  const p = items.map((item) => item.penalty);
  const a = items.map((item) => 1 + (rule.lean - 1) * item.harm);
  let costs = p;
  for (let pass = 0; pass < 2 && rule.lean !== 1; pass++) {
    const shown = arrange(costs, 1);
    const clicks = sum(shown, (wi, j) => wi * a[j]);
    const mean = sum(shown, (wi, j) => wi * a[j] * p[j]) / clicks;
    costs = upstream.map((j) => (a[j] / (clicks / weight)) * (p[j] - mean));
  }

  const keepsTau = (share) => dcg(arrange(costs, share)) >= (rule.tau - 1e-12) * ideal;
  let [low, high] = keepsTau(1) ? [1, 1] : [0, 1];
  for (let step = 0; step < 20 && low < 1; step++) {
    const middle = (low + high) / 2;
    if (keepsTau(middle)) low = middle;
    else high = middle;
  }
  return answer(arrange(costs, low));
}

export function armOf(rule, viewer) {
  if (viewer === null || viewer === "") return "treated";
  const digest = createHash("sha256").update(`${rule.holdout_salt}:${viewer}`).digest();
  return digest.readUInt32BE(0) / 2 ** 32 < rule.holdout ? "holdout" : "treated";
}

// A site whose scores are all there, falling and 0 or more can use them as they are.
function relevance(scores) {
  const byRank = scores.map((_, i) => 1 / Math.log2(2 + i));
  if (!scores.every((score) => score < 1e300)) return byRank;
  const steps = scores.slice(1).map((score, i) => score - scores[i]);
  const rising = 9 * steps.filter((d) => d < 0).length <= steps.filter((d) => d > 0).length;
  if (scores.at(-1) > scores[0] && scores[0] > -1e300 && rising) {
    const scale = Math.max(Math.abs(scores[0]), Math.abs(Math.max(...scores)));
    const cap = (i) => 1 - (Math.max(...scores.slice(0, i + 1)) - scores[0]) / scale;
    return byRank.map((worth, i) => Math.min(worth, Math.max(cap(i), 0)));
  }
  const usable = scores.some((score) => score > 0) || scores.every((score) => score === 0);
  return usable ? scores.map((score) => Math.max(score, 0)) : byRank;
}

if (process.argv[1] && import.meta.url === pathToFileURL(process.argv[1]).href) {
  const vectors = JSON.parse(readFileSync(process.argv[2], "utf8"));
  const failed = vectors.filter(({ rule, items, request, answer }) => {
    const found = rerank(rule, new Map(items.map((record) => [record.item, record])), request);
    return JSON.stringify([found.items, found.arm]) !== JSON.stringify([answer.items, answer.arm]);
  });
  for (const { name } of failed) console.log(`failed: ${name}`);
  console.log(`${vectors.length - failed.length} of ${vectors.length} vectors pass`);
  process.exitCode = failed.length ? 1 : 0;
}
