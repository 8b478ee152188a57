const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

const decibels = (step) => (step.psnr === "exact" ? Infinity : step.psnr);
const percent = (share) => (share > 0 && share < 5e-5 ? "<0.01%" : `${(100 * share).toFixed(2)}%`);
const COLUMNS = [{ title: "Changed", text: (step) => ("changed" in step ? percent(step.changed) : "") }];
if (data.reference) {
  COLUMNS.push(
    { title: "PSNR, dB", rank: decibels, text: (step) => step.psnr.toFixed?.(2) ?? step.psnr },
    { title: "SSIM", rank: (step) => step.ssim, text: (step) => step.ssim?.toFixed(3) ?? "" },
  );
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function loaded(address) {
  return new Promise((resolve, reject) => {
    const image = element("img", { onload: () => resolve(image), onerror: reject, src: address });
  });
}

/** Fill a table. A row has `label`, `detail` and `step`, and if it can be chosen, `choose`. */
function fillTable(table, heading, rows) {
  const hadFocus = table.contains(document.activeElement);
  const titles = [heading, ...COLUMNS.map((column) => column.title)];
  table.replaceChildren(element("tr", {}, ...titles.map((title) => element("th", { scope: "col" }, title))));
  const choices = rows.filter((row) => row.choose);
  for (const { label, detail, step, choose, current } of rows) {
    const name = element(choose ? "button" : "span", {}, label);
    const cells = COLUMNS.map(({ rank, text }) => {
      const best = choose && rank && choices.every((row) => rank(row.step) <= rank(step));
      return element("td", { className: best ? "best" : "" }, text(step));
    });
    const first = element("td", {}, name, element("small", {}, detail ?? ""));
    const row = element("tr", choose ? { className: "choice", onclick: choose } : {}, first, ...cells);
    row.setAttribute("aria-current", Boolean(current));
    table.append(row);
    if (current && hadFocus) name.focus();
  }
}

function commandBox(command) {
  // As blocks, words wrap whole and not after the hyphens of a flag.
  const words = command.split(" ").flatMap((word) => [" ", element("span", {}, word)]);
  const code = element("code", {}, ...words.slice(1));
  const button = element("button", {}, "Copy");
  button.onclick = async () => {
    getSelection().selectAllChildren(code);
    try {
      await navigator.clipboard.writeText(command);
      button.textContent = "Copied";
    } catch {
      button.textContent = "Selected"; // the browser keeps its clipboard to itself
    }
  };
  return element("div", { className: "command" }, code, button);
}

function settingOf(filter) {
  return filter.setting ? `${filter.setting.flag} ${filter.chosen.value}` : "";
}

function showChoices(filter, choose) {
  const inputRows = data.reference ? [{ label: "(the input)", step: data.input }] : [];
  fillTable(byId("filters"), "Filter", inputRows.concat(data.filters.map((each) => ({
    label: each.name,
    detail: settingOf(each),
    step: each.chosen,
    current: each === filter,
    choose: () => choose(each, each.chosen),
  }))));
  byId("summary").textContent = `${filter.name}: ${filter.summary}.`;
  byId("sweep-section").hidden = !filter.setting;
  if (filter.setting) {
    byId("setting").textContent = `${filter.name} ${filter.setting.flag}`;
    byId("setting-help").textContent = `${filter.setting.flag}: ${filter.setting.help}.`;
    fillTable(byId("sweep"), "Value", filter.steps.map((step) => ({
      label: String(step.value),
      step,
      current: step === filter.chosen,
      choose: () => choose(filter, step),
    })));
  }
  const { clean, verilog, ports } = filter.chosen;
  byId("clean").replaceChildren(commandBox(clean));
  byId("verilog").replaceChildren(...(verilog.length ? verilog.map(commandBox) : ["No core is needed."]));
  byId("ports").textContent = ports.length ? `Set at run time, on the core's ports: ${ports.join(", ")}.` : "";
}

function connectControls(viewer) {
  const splitAt = (percentage) => {
    byId("split").value = percentage;
    byId("divider").style.left = `${byId("split").value}%`;
    viewer.splitAt(byId("split").value / 100);
  };
  byId("split").oninput = (event) => splitAt(event.target.value);
  onDrag(byId("divider"), (event) => {
    const { left, width } = byId("stage").getBoundingClientRect();
    splitAt((100 * (event.clientX - left)) / width);
  });
  splitAt(50);
  byId("zoom-in").onclick = () => viewer.step(1);
  byId("zoom-out").onclick = () => viewer.step(-1);
  byId("zoom-fit").onclick = () => viewer.fit();
  byId("zoom-actual").onclick = () => viewer.zoomTo(1);
}

async function start() {
  byId("facts").textContent = data.facts.join(" ");
  byId("reference-choice").hidden = !data.reference;
  const input = await loaded(data.input.picture);
  const reference = data.reference && (await loaded(data.reference));
  const viewer = new Viewer(byId("view"), input, (scale) => {
    byId("zoom").textContent = `${Math.round(100 * scale)}%`;
  });
  connectControls(viewer);

  let shown;
  async function choose(filter, step) {
    shown = filter;
    filter.chosen = step;
    showChoices(filter, choose);
    byId("stage").ariaBusy = true;
    const changes = await loaded(step.changes);
    if (step !== shown.chosen) return; // a later choice overtook this one
    const againstReference = byId("use-reference").checked;
    const result = Viewer.compose(input, changes, byId("mark-changes").checked);
    viewer.show(againstReference ? reference : input, result);
    byId("left-label").textContent = againstReference ? "Reference" : "Input";
    byId("right-label").textContent = `${filter.name} ${settingOf(filter)}`;
    byId("stage").ariaBusy = false;
  }
  for (const id of ["mark-changes", "use-reference"]) {
    byId(id).onchange = () => choose(shown, shown.chosen);
  }
  for (const filter of data.filters) filter.chosen = filter.steps[filter.start];
  // Among equal scores a named filter beats auto, since it has a sweep to show.
  const better = (a, b) => (decibels(b.chosen) >= decibels(a.chosen) ? b : a);
  const first = data.filters.reduce(better);
  await choose(first, first.chosen);
}

start();
