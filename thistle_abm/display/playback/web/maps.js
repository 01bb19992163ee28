// Drawing one map: the ground, the plants, the c* front, and the scale bar.
"use strict";

function drawPicture(context, view, frame) {
  if (!frame?.picture) return;
  const { x, y, width, height, block } = frame;
  const side = block * view.scale;
  // Squares stay crisp; only those smaller than a pixel are blended, so that none drops out.
  context.imageSmoothingEnabled = side * window.devicePixelRatio < 1;
  context.imageSmoothingQuality = "high";
  context.drawImage(frame.picture, ...view.toPixel(x * block, (y + height) * block), width * side, height * side);
}

function drawTag(context, text, left, top, width, height = 18) {
  context.beginPath();
  context.roundRect(left, top, width, height, 5);
  context.fillStyle = "#0e1117bf";
  context.fill();
  context.fillStyle = run.colours.text;
  context.textAlign = "center";
  context.fillText(text, left + width / 2, top + 13);
}

function drawBearings(context, { scale, width, height }) {
  const metres = roundBelow((Math.min(0.35 * width, 120) / scale) * run.cellSize);
  const pixels = (metres / run.cellSize) * scale;
  const room = Math.max(pixels, context.measureText(length(metres)).width) + 14;
  drawTag(context, length(metres), 7, height - 32, room, 25);
  context.fillRect(7 + (room - pixels) / 2, height - 14, pixels, 2);
  drawTag(context, "N ↑", width - 37, height - 25, 30);
}

// How many individuals the view leaves out, in squares that hold at least one.
function countBeyond({ toCell, width, height }, frame) {
  if (!frame) return 0;
  const [[west, north], [east, south]] = [toCell(0, 0), toCell(width, height)];
  const { block, values } = frame;
  let count = 0;
  for (let row = 0; row < frame.height; row++) {
    const y = (frame.y + row) * block;
    for (let column = 0; column < frame.width; column++) {
      const x = (frame.x + column) * block;
      const value = values[row * frame.width + column];
      if (value >= 1 && (x + block <= west || x >= east || y + block <= south || y >= north)) count += value;
    }
  }
  return count;
}

function drawMap(canvas, view, scene, source, pointed) {
  const { context } = freshContext(canvas);
  const side = scene[source];
  context.save();
  context.beginPath();
  context.rect(...view.toPixel(0, gridHeight), gridWidth * view.scale, gridHeight * view.scale);
  context.clip();
  context.fillStyle = stills.habitat ? run.colours.barren : run.colours.ground;
  context.fill();
  drawPicture(context, view, stills.habitat);
  if (side.plants) drawPlants(context, view, side.plants);
  else drawPicture(context, view, side.frame);
  drawFronts(context, view, run.years[scene.layer === "reached" ? lastIndex : scene.index]);
  if (pointed) {
    const block = side.frame?.block ?? 1;
    const [x, y] = view.toPixel(...pointed.map((cell) => (Math.floor(cell / block) + 0.5) * block));
    const size = Math.max(block * view.scale, 7);
    context.strokeStyle = "#fff";
    context.lineWidth = 1.5;
    context.strokeRect(x - size / 2, y - size / 2, size, size);
  }
  context.restore();
  drawBearings(context, view);
  const beyond = scene.counting ? countBeyond(view, side.frame) : 0;
  const text = `${rough(beyond)} out of view`;
  if (beyond) drawTag(context, text, 7, 7, context.measureText(text).width + 14);
}

// The limits, in cells, of what the simulated map holds, or else the projected.
function sceneBox({ simulated, projected }) {
  if (simulated.plants) return plantsBox(simulated.plants);
  const frame = [simulated.frame, projected.frame].find((each) => each?.width);
  return frame && [frame.x, frame.y, frame.x + frame.width, frame.y + frame.height].map((n) => n * frame.block);
}
