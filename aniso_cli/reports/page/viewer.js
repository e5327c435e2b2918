// One viewer serves every row, so only the chosen image is ever decoded.
"use strict";

const showEntry = (() => {
  const [BEFORE, AFTER, RESIDUAL] = [0, 1, 2];
  const byId = (id) => document.getElementById(id);
  const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const magnification = () => Number(byId("magnification").value);
  const zoom = byId("zoom");
  let shown = null;
  let latest = null;
  let frame = 0;

  // The three pictures of the chosen frame.
  const current = (pictures) => pictures.slice(3 * frame, 3 * frame + 3);

  function load(source) {
    return new Promise((resolve, reject) => {
      Object.assign(new Image(), { onload() { resolve(this); }, onerror: reject, src: source });
    });
  }

  // Sized in device pixels, so that the browser does not resample what is drawn.
  function cleared(canvas) {
    canvas.width = canvas.height = Math.round(canvas.clientWidth * devicePixelRatio);
    return canvas.getContext("2d");
  }

  function paint(context, picture, box) {
    context.imageSmoothingEnabled = box.width < picture.width;
    context.imageSmoothingQuality = "high";
    context.drawImage(picture, box.x, box.y, box.width, box.height);
  }

  function paintSplit(context, pictures, box) {
    const side = context.canvas.width;
    const split = Math.round((side * byId("split").value) / 100);
    paint(context, pictures[AFTER], box);
    context.save();
    context.beginPath();
    context.rect(0, 0, split, side);
    context.clip();
    paint(context, pictures[BEFORE], box);
    context.restore();
    context.fillStyle = "#fff";
    context.fillRect(split - 1, 0, 2, side);
  }

  // Where the whole image lies in a square canvas.
  function wholeBox(side) {
    const [rows, columns] = shown.shape;
    const scale = side / Math.max(rows, columns);
    const [width, height] = [Math.max(columns * scale, 2), Math.max(rows * scale, 2)];
    return { x: (side - width) / 2, y: (side - height) / 2, width, height, scale };
  }

  // Along one axis: the crop's offset on the canvas, and the image's pixels that are visible.
  function zoomSpan(axis, length, scale) {
    const visible = Math.min(zoom.width / scale, length);
    const origin = shown.origin[axis];
    const first = clamp(shown.focus[axis] - visible / 2, origin, origin + length - visible);
    shown.focus[axis] = first + visible / 2;
    const offset = (zoom.width - visible * scale) / 2 - (first - origin) * scale;
    return { offset: Math.round(offset), first, visible };
  }

  const zoomScale = () => Math.max(Math.round(magnification() * devicePixelRatio), 1);
  const range = (span) => `${Math.floor(span.first)} to ${Math.ceil(span.first + span.visible) - 1}`;

  function drawZoom() {
    const context = cleared(zoom);
    const scale = zoomScale();
    const crop = current(shown.crop);
    const { width, height } = crop[AFTER];
    const [rows, columns] = [zoomSpan(0, height, scale), zoomSpan(1, width, scale)];
    const box = { x: columns.offset, y: rows.offset, width: width * scale, height: height * scale };
    if (byId("zoom-residual").checked) paint(context, crop[RESIDUAL], box);
    else paintSplit(context, crop, box);
    const partial = height < shown.shape[0] || width < shown.shape[1];
    const reach = partial
      ? `The page holds ${width} × ${height} of the ${shown.shape[1]} × ${shown.shape[0]} pixels.`
      : "Drag here, or click the image, to move.";
    byId("place").textContent = `Rows ${range(rows)}, columns ${range(columns)}. ${reach}`;
    return { rows, columns };
  }

  function draw() {
    if (!shown) return;
    const { rows, columns } = drawZoom();
    const [overview, residual] = [cleared(byId("overview")), cleared(byId("residual"))];
    const box = wholeBox(overview.canvas.width);
    paintSplit(overview, current(shown.overview), box);
    paint(residual, current(shown.overview)[RESIDUAL], box);
    for (const levels of shown.levels) paint(cleared(byId("levels")), levels, box);
    for (const context of [overview, residual]) {
      context.strokeStyle = "#ffc400";
      context.lineWidth = 2;
      context.strokeRect(
        box.x + columns.first * box.scale,
        box.y + rows.first * box.scale,
        columns.visible * box.scale,
        rows.visible * box.scale,
      );
    }
  }

  function pointAt(event) {
    if (!shown || event.buttons !== 1) return;
    const box = wholeBox(event.target.clientWidth);
    shown.focus = [(event.offsetY - box.y) / box.scale, (event.offsetX - box.x) / box.scale];
    draw();
  }

  function pan(down, right) {
    if (!shown) return;
    shown.focus = [shown.focus[0] + down, shown.focus[1] + right];
    draw();
  }

  for (const id of ["overview", "residual"]) {
    byId(id).addEventListener("pointerdown", pointAt);
    byId(id).addEventListener("pointermove", pointAt);
  }
  zoom.addEventListener("pointermove", (event) => {
    if (event.buttons !== 1) return;
    pan(-event.movementY / magnification(), -event.movementX / magnification());
  });
  zoom.addEventListener("keydown", (event) => {
    const steps = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
    if (!steps[event.key]) return;
    event.preventDefault();
    pan(...steps[event.key].map((step) => (32 * step) / magnification()));
  });
  byId("pictures").addEventListener("input", draw);
  addEventListener("resize", draw);

  function stepTo(index) {
    frame = index;
    byId("frames").querySelectorAll("input")[index].checked = true;
    draw();
  }

  // Controls and the zoom have their own use for the arrows, and with Alt the browser has.
  addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const taken = event.altKey || event.metaKey || event.target.matches("canvas, select, [type=range], [type=radio]");
    if (!step || taken || !shown?.frames) return;
    event.preventDefault();
    stepTo((frame + step + shown.frames.length) % shown.frames.length);
  });

  function listFrames({ frames = [], framesNote = "" }) {
    byId("stack").hidden = !frames.length;
    byId("frames-note").textContent = framesNote;
    frame = Math.floor(frames.length / 2);
    byId("frames").replaceChildren(
      ...frames.map((number, index) => {
        const label = element("label", ` frame ${number}`);
        const choice = { type: "radio", name: "frame", checked: index === frame, oninput: () => stepTo(index) };
        label.prepend(Object.assign(element("input", ""), choice));
        return label;
      }),
    );
  }

  function listFields(fields) {
    byId("fields").replaceChildren(
      ...fields.map(([name, value]) => {
        const pair = document.createElement("div");
        pair.append(element("dt", name), element("dd", value));
        return pair;
      }),
    );
  }

  function caption({ labels, note, limit, levels, highestLevel }) {
    byId("by-place").hidden = !levels;
    byId("levels-label").textContent = `taken away, by place: 0 to ${highestLevel}`;
    byId("left-label").textContent = labels[BEFORE];
    byId("right-label").textContent = labels[AFTER];
    byId("residual-label").textContent = `residual: ${labels[BEFORE]} − ${labels[AFTER]}`;
    byId("note").textContent = note;
    byId("lowest").textContent = `−${limit}`;
    byId("highest").textContent = `+${limit}`;
  }

  return async (index) => {
    latest = index;
    const { name, fields, preview, figure } = JSON.parse(byId(`entry-${index}`).textContent);
    const sources = preview ? [preview.crop, preview.overview, [preview.levels].filter(Boolean)] : [[], [], []];
    const [crop, overview, levels] = await Promise.all(sources.map((urls) => Promise.all(urls.map(load))));
    // Another row may have been chosen while these pictures were decoded.
    if (latest !== index) return;
    shown = preview ? { ...preview, crop, levels, overview: overview.length ? overview : crop } : null;
    byId("viewer").hidden = false;
    byId("pictures").hidden = !preview;
    const map = figure && Object.assign(new Image(), { src: figure, alt: "The map over the image" });
    byId("figure").replaceChildren(...(map ? [map] : []));
    byId("name").textContent = name;
    listFields(fields);
    listFrames(preview ?? {});
    if (preview) caption(preview);
    draw();
  };
})();
