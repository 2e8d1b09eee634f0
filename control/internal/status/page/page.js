
// The page asks for the node's figures every second, while it is in view.

const pollInterval = 1000, patience = 5000; // Milliseconds.
const recentSeconds = 5; // What the rates outside the plots are the mean of.
const nearlyFull = 0.05; // Of a volume's capacity.

const plots = [
  new Plot("throughput", {
    format: speed, scale: linear(1024, 1 << 20),
    series: [{ field: "sent", label: "read", tone: "read" }, { field: "received", label: "write", tone: "write" }],
  }),
  new Plot("requests", {
    format: rate, scale: linear(1000, 10),
    series: [{ field: "reads", label: "read", tone: "read" }, { field: "writes", label: "write", tone: "write" }],
  }),
  ...[["read-latency", "read", "read"], ["write-latency", "store", "write"]].map(([id, prefix, tone]) => new Plot(id, {
    format: latency, scale: logarithmic(1_000_000),
    series: [{ field: `${prefix}Median`, label: "median", tone }, { field: `${prefix}Tail`, label: "99th", tone: `faint ${tone}` }],
  })),
];

const sum = (list, field) => list.reduce((total, item) => total + item[field], 0);

// fill leaves alone what has not changed, and what the reader has selected.
function fill(selector, ...children) {
  const target = document.querySelector(selector), next = target.cloneNode(false), selection = getSelection();
  next.append(...children);
  if (!next.isEqualNode(target) && (selection.isCollapsed || !target.contains(selection.anchorNode))) {
    target.replaceChildren(...next.childNodes);
  }
}

// fillTable takes rows of cells. A cell is a string, an element, or a list of those.
function fillTable(id, rows, ifEmpty) {
  const headings = document.querySelectorAll(`#${id} th`);
  const cell = (content, column) => {
    const td = element("td", headings[column].className, ...[content].flat());
    if (column > 0) td.dataset.label = headings[column].textContent.trim();
    return td;
  };
  const empty = Object.assign(element("td", "empty", ifEmpty), { colSpan: headings.length });
  fill(`#${id} tbody`, ...(rows.length ? rows.map(row => element("tr", "", ...row.map(cell))) : [element("tr", "", empty)]));
}

function showProblems(health, problems) {
  fill("#health", badge(...health));
  fill("#problems", ...problems.map(([tone, text]) => element("li", tone, text)));
}

function problemsOf(node) {
  return [
    ...(node.unready ? [["bad", `This node takes no requests: ${node.unready}.`]] : []),
    ...node.failedVolumes.map(dir => ["bad", `The volume ${dir} has failed.`]),
    ...node.stalledLoops.map(name => ["bad", `The event loop ${name} is stalled.`]),
    ...node.nameNodes.filter(n => n.silent).map(n => ["warn", `The NameNode ${n.address} last answered ${ago(n.answered, node.now)}.`]),
    ...node.nameNodes.filter(n => n.state !== "RUNNING" && !n.silent).map(n => ["warn", `This node is not registered with ${n.address}.`]),
    ...node.nameNodes.filter(n => n.slow).map(n => ["warn", `The NameNode ${n.address} counts this node as slow.`]),
    ...node.volumes.filter(v => v.slow).map(v => ["warn", `The volume ${v.dir} is much slower than the others.`]),
  ];
}

function showHeading(node) {
  document.title = `${node.host} · ringnode`;
  fill("#host", `${node.host}:${node.dataPort}`);
  fill("#about", `ringnode · an HDFS ${node.hadoopVersion} DataNode on ${(node.engines ?? []).join(" and ")} · up ${duration(node.now - node.started)}`);
  fill("#ids", `ringnode ${node.version}`, node.uuid && ` · cluster ${node.cluster} · DataNode ${node.uuid}`);
  const problems = problemsOf(node);
  showProblems(node.unready ? ["bad", "Not ready"] : problems.length ? ["warn", "Needs attention"] : ["good", "Healthy"], problems);
}

function showSummary(node) {
  const recent = node.history.slice(-recentSeconds), mean = field => sum(recent, field) / Math.max(recent.length, 1);
  const tile = (name, figure, note) => {
    const [number, unit = ""] = figure.split(" ");
    return element("div", "card", element("dt", "", name), element("dd", "", number, " ", small(unit)), element("dd", "", note));
  };
  fill("#summary",
    tile("Reading", speed(mean("sent")), `${counted(Math.round(mean("reads")), "request")} a second`),
    tile("Writing", speed(mean("received")), `${counted(node.pipelines, "pipeline")} open`),
    tile("Connections", count(node.connections), `${counted(node.transfers, "transfer")} to other nodes`),
    tile("Replicas", count(sum(node.volumes, "replicas")), `on ${counted(node.volumes.length, "volume")}`),
    tile("Stored", bytes(sum(node.volumes, "used")), `${bytes(sum(node.volumes, "remaining"))} free`),
    tile("Pauses", count(node.pauses), "of the process or a loop"));
}

function volumeHealth(v) {
  if (v.stalled) return badge("bad", "Stalled");
  if (v.slow) return badge("warn", "Slow");
  if (v.errors) return badge("warn", counted(v.errors, "error"));
  if (v.remaining < nearlyFull * v.capacity) return badge("warn", v.remaining ? "Nearly full" : "Full");
  return badge("good", "Healthy");
}

function scanProgress({ scan, replicas }, now) {
  if (!scan) return "–";
  if (!scan.running) return scan.next ? [meter(["good", 1]), small(`Next pass in ${duration(scan.next - now)}`)] : "–";
  return [meter(["good", scan.replicas / replicas]), small(`${count(scan.replicas)} of ${count(Math.max(replicas, scan.replicas))} verified`)];
}

function showVolumes(node, earlier) {
  const seconds = (node.now - earlier.now) / 1000;
  const rows = node.volumes.map(v => {
    const before = earlier.volumes.find(old => old.dir === v.dir) ?? v, grown = field => v[field] - before[field];
    return [
      [v.dir, small(v.type)], volumeHealth(v),
      [
        meter(["read", v.used / v.capacity], ["other", (v.capacity - v.used - v.remaining) / v.capacity]),
        small(`${bytes(v.used)} stored · ${bytes(v.remaining)} free`),
      ],
      count(v.replicas), orDash(speed, grown("read") / seconds), orDash(speed, grown("written") / seconds),
      orDash(latency, grown("ioTime") / grown("ios")), count(v.queue), scanProgress(v, node.now),
    ];
  });
  fillTable("volumes", [...rows, ...node.failedVolumes.map(dir => [dir, badge("bad", "Failed"), ...Array(7).fill("–")])],
    "The volumes load once a NameNode has answered.");
}

function showBusiest(id, ranking) {
  fillTable(id, ranking.map(r => [
    [r.name || "A DataNode", small(r.where)], orDash(rate, r.requests), orDash(speed, r.sent), orDash(speed, r.received),
  ]), "No data has moved.");
}

function nameNodeState(n) {
  if (n.silent) return badge("bad", "Silent");
  if (n.state === "INIT_FAILED") return badge("bad", "Failed");
  if (n.state !== "RUNNING" || !n.haState) return badge("warn", "Connecting");
  return badge(n.haState === "active" ? "good" : "quiet", n.haState[0].toUpperCase() + n.haState.slice(1));
}

function showUpkeep(node) {
  fillTable("namenodes", node.nameNodes.map(n =>
    [[n.address, small(n.pool)], nameNodeState(n), ago(n.answered, node.now), ago(n.fullReport, node.now)]), "None.");
  const { capacity, used, replicas, failures } = node.cache;
  fill("#cache", ...(capacity
    ? [facts(["Locked", `${bytes(used)} of ${bytes(capacity)}`]), meter(["read", used / capacity]), facts(["Replicas", count(replicas)], ["Failures", count(failures)])]
    : [small("Off: dfs.datanode.max.locked.memory is 0.")]));
  fill("#scanners", facts(
    ["Volume scanner", node.scanning ? `${node.volumes.filter(v => v.scan?.running).length} of ${node.volumes.length} at work` : "off"],
    ["Replicas verified", count(node.verified)],
    ["Failed to verify", node.corrupt ? badge("bad", count(node.corrupt)) : "0"],
    ["Directory scan", ago(node.directoryScan, node.now)]));
}

let answers = []; // The last few, for the volumes' rates.

function show(node) {
  answers = [...answers.filter(old => old.started === node.started).slice(-recentSeconds), node];
  showHeading(node);
  showSummary(node);
  for (const plot of plots) plot.show(node.history);
  showVolumes(node, answers[0]);
  showBusiest("clients", node.clients);
  showBusiest("blocks", node.blocks);
  showUpkeep(node);
}

async function ask() {
  // The query may hold the user's name, for Hadoop's simple authentication.
  const reply = await fetch(`status.json${location.search}`, { signal: AbortSignal.timeout(patience) });
  if (!reply.ok) throw new Error(`HTTP status ${reply.status}`);
  return JSON.parse(await reply.text(), (_, value) => value ?? []); // Go writes an empty list as null.
}

(async () => {
  for (;; await new Promise(resume => setTimeout(resume, pollInterval))) {
    if (document.hidden && answers.length) continue;
    const node = await ask().catch(error => {
      showProblems(["bad", "Unreachable"], [["bad", `The node does not answer (${error.message}). These figures are its last.`]]);
    });
    document.body.classList.toggle("stale", !node);
    if (node) show(node);
  }
})();
