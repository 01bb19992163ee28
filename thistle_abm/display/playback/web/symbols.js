// The shapes of single plants. They differ in outline, so colour is never all that tells them apart.
"use strict";

function petals(context, x, y, radius, count, waist, turn) {
  const point = (step, reach) => {
    const angle = turn + (2 * Math.PI * step) / count;
    return [x + reach * Math.cos(angle), y + reach * Math.sin(angle)];
  };
  context.beginPath();
  context.moveTo(...point(0, radius));
  for (let n = 0; n < count; n++) {
    context.quadraticCurveTo(...point(n + 0.5, waist * radius), ...point(n + 1, radius));
  }
}

function disc(context, x, y, radius) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
}

function drawSeed(context, x, y, radius) {
  context.fillStyle = run.colours.seed;
  context.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
}

function drawRosette(context, x, y, radius, turn = 0) {
  context.fillStyle = run.colours.rosette;
  if (radius < 2.5) disc(context, x, y, 0.75 * radius);
  else petals(context, x, y, radius, 7, 0.05, turn);
  context.fill();
  if (radius < 5) return;
  context.strokeStyle = run.colours.barren;
  context.lineWidth = 0.7;
  context.stroke();
}

// `damage` is below 0 for a plant that nothing attacks.
function drawFlower(context, x, y, radius, damage) {
  disc(context, x, y, radius);
  context.fillStyle = rampColour("damage", damage);
  context.fill();
  context.strokeStyle = "#fff";
  context.lineWidth = clamp(radius / 5, 0.5, 1.3);
  context.stroke();
}

function drawFlight(context, [x, y], [toX, toY]) {
  const bow = 0.16;
  context.beginPath();
  context.moveTo(x, y);
  context.quadraticCurveTo((x + toX) / 2 + bow * (toY - y), (y + toY) / 2 - bow * (toX - x), toX, toY);
  context.strokeStyle = "#ffffff66";
  context.lineWidth = 0.8;
  context.stroke();
  context.fillStyle = "#fff";
  disc(context, toX, toY, 1.1);
  context.fill();
}
