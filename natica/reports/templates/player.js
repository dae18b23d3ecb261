// The stimulus, played from the user's own disk, in step with the cards' time courses.
const player = document.getElementById("player");
const [fileInput, video, stretchMenu, delayInput, offsetInput, playerStatus] = player.querySelectorAll("input, video, select, p");
const charts = [];
const offsets = new Map(); // by stretch: where the stimulus starts in its file
let files = [];
let playing;
let now = 0; // the stimulus's own time

const stretchKey = (run, stimulus) => JSON.stringify([run, stimulus]);
const asClock = (time) => `${time < 0 ? "-" : ""}${Math.floor(Math.abs(time) / 60)}:${String(Math.floor(Math.abs(time) % 60)).padStart(2, "0")}`;

function followStimulus(parent) {
  for (const svg of parent.querySelectorAll("svg.course")) {
    const names = JSON.parse(svg.closest(".card").dataset.stretches);
    const stretches = svg.dataset.stretches.split(";").map((text, number) => {
      const [[start, stop, x], [run, stimulus]] = [text.split(",").map(Number), names[number]];
      const key = stretchKey(run, stimulus);
      if (![...stretchMenu.options].some((one) => one.value === key)) stretchMenu.add(new Option(`run ${run} ${stimulus}`, key));
      return { start, stop, x, key };
    });
    const chart = { svg, stretches, gain: Number(svg.dataset.gain), x: stretches[0].x };
    charts.push(chart);
    const [first, last] = [stretches[0], stretches.at(-1)];
    const [ariaValueMin, ariaValueMax] = [first.x, last.x + chart.gain * (last.stop - last.start)];
    Object.assign(svg, { role: "slider", tabIndex: 0, ariaValueMin, ariaValueMax, ariaValueNow: first.x });
    const goToX = (x) => {
      const own = stretches.findLast((one) => one.x <= x) ?? first;
      goTo(own.key, Math.min(Math.max(own.start + (x - own.x) / chart.gain, own.start), own.stop));
    };
    svg.onclick = (event) => goToX(new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse()).x);
    svg.onkeydown = (event) => {
      const step = { ArrowLeft: -5, ArrowRight: 5 }[event.key];
      if (!step || event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      goToX(chart.x + step * chart.gain * (event.shiftKey ? 12 : 1));
    };
  }
  stretchMenu.parentElement.hidden = stretchMenu.length < 2;
}

// The file of a stretch: the one with its name, else the one in its place, else the only one.
function fileOf(key) {
  const stem = (name) => name.replace(/\.[^.]*$/, "").toLowerCase();
  const named = files.find((file) => stem(file.name) === stem(JSON.parse(key)[1]));
  const place = [...stretchMenu.options].findIndex((one) => one.value === key);
  const isAnothers = (file) => [...stretchMenu.options].some((one) => stem(JSON.parse(one.value)[1]) === stem(file.name));
  return named ?? [files[files.length === stretchMenu.length ? place : 0]].find((file) => file && !isAnothers(file));
}

// Goes to what a response at `time` is to.
function goTo(key, time) {
  player.hidden = false;
  [stretchMenu.value, now, offsetInput.value] = [key, time - delayInput.value, offsets.get(key) ?? 0];
  const file = fileOf(key);
  if (file !== playing) {
    URL.revokeObjectURL(video.src);
    if (file) video.src = URL.createObjectURL(file);
    else video.pause();
    playing = file;
  }
  video.hidden = !file;
  if (file) video.currentTime = Math.max(now + Number(offsetInput.value), 0);
  const wanted = JSON.parse(key)[1] || "the film or sound";
  playerStatus.textContent = file ? `${file.name}, from ${asClock(now)}.` : `That is ${asClock(now)}. Open ${wanted} to play it; nothing is uploaded.`;
  markTime();
}

function markTime() {
  const time = now + Number(delayInput.value);
  for (const chart of charts) {
    const own = chart.stretches.find((one) => one.key === stretchMenu.value && one.start <= time + 0.01 && time - 0.01 <= one.stop);
    const line = chart.svg.querySelector(".now");
    line.style.visibility = own ? "visible" : "";
    if (!own) continue;
    chart.x = own.x + chart.gain * (time - own.start);
    line.setAttribute("transform", `translate(${chart.x})`);
    Object.assign(chart.svg, { ariaValueNow: chart.x, ariaValueText: asClock(now) });
  }
}

function keepInStep() {
  if (!playing || !video.readyState) return;
  now = video.currentTime - offsetInput.value;
  markTime();
}

video.ontimeupdate = keepInStep;
video.onplay = function eachFrame() {
  keepInStep();
  if (!video.paused) requestAnimationFrame(eachFrame);
};
video.onerror = () => (playerStatus.textContent = `This browser cannot play ${playing.name}. Save it as MP4 (H.264) or WebM.`);
video.onloadedmetadata = () => {
  if (video.videoWidth || !playing.type.startsWith("video/")) return;
  playerStatus.textContent = `This browser finds no picture that it can play in ${playing.name}. Save it as MP4 (H.264) or WebM.`;
};
fileInput.onchange = () => {
  files = [...fileInput.files].sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
  const key = [stretchMenu.value, ...[...stretchMenu.options].map((one) => one.value)].find((one) => one && fileOf(one));
  goTo(key ?? stretchKey("1", ""), now + Number(delayInput.value));
};
stretchMenu.onchange = () => goTo(stretchMenu.value, Number(delayInput.value));
delayInput.oninput = markTime;
offsetInput.oninput = () => {
  offsets.set(stretchMenu.value, offsetInput.value);
  keepInStep();
};
player.querySelector(".close").onclick = () => {
  video.pause();
  player.hidden = true;
  document.getElementById("open-stimulus")?.focus();
};
