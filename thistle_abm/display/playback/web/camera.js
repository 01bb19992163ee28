// The view that the maps share, and the gestures that move it.
"use strict";

class Camera {
  constructor(canvas, moved) {
    this.canvas = canvas;
    this.moved = moved;
    this.fewestCells = 3; // across the closest view
    this.box = [0, 0, gridWidth, gridHeight]; // west, south, east and north, all kept in view
  }

  // Pixels a cell, and the conversions between pixels and cells.
  get view() {
    const [west, south, east, north] = this.box;
    const [width, height] = [this.canvas.clientWidth || 1, this.canvas.clientHeight || 1];
    const scale = Math.min(width / (east - west), height / (north - south));
    const within = (middle, half, side) => (2 * half >= side ? side / 2 : clamp(middle, half, side - half));
    const x = within((west + east) / 2, width / scale / 2, gridWidth);
    const y = within((south + north) / 2, height / scale / 2, gridHeight);
    return {
      scale, width, height, x, y,
      toPixel: (across, up) => [width / 2 + (across - x) * scale, height / 2 - (up - y) * scale],
      toCell: (left, top) => [x + (left - width / 2) / scale, y - (top - height / 2) / scale],
    };
  }

  fit([west, south, east, north]) {
    const margin = Math.max(0.04 * Math.max(east - west, north - south), this.fewestCells / 3);
    this.box = [
      Math.max(west - margin, 0), Math.max(south - margin, 0),
      Math.min(east + margin, gridWidth), Math.min(north + margin, gridHeight),
    ];
    this.moved();
  }

  // Zoom about a pixel (the middle by default), then shift by some pixels.
  move({ zoom = 1, about = null, shift = [0, 0] }) {
    const { scale, width, height, toCell } = this.view;
    const [left, top] = about ?? [width / 2, height / 2];
    const widest = Math.min(width / gridWidth, height / gridHeight);
    const closest = Math.max(Math.min(width, height) / this.fewestCells, widest);
    const next = clamp(scale * zoom, widest, closest);
    const [x, y] = toCell(left, top);
    const west = x - (left + shift[0]) / next;
    const north = y + (top + shift[1]) / next;
    this.box = [west, north - height / next, west + width / next, north];
    this.moved();
  }

  // Drag pans; the wheel, a pinch and a double click zoom. On a page that scrolls, the wheel needs Ctrl.
  listenTo(canvas, { scrolls = false } = {}) {
    const fingers = new Map();
    const place = (event) => [event.offsetX, event.offsetY];
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, place(event));
    });
    canvas.addEventListener("pointermove", (event) => {
      const [before, now] = [fingers.get(event.pointerId), place(event)];
      if (!before) return;
      const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
      const gap = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
      fingers.set(event.pointerId, now);
      this.move({
        zoom: other ? gap(now) / gap(before) : 1,
        about: other ? before.map((value, n) => (value + other[n]) / 2) : before,
        shift: now.map((value, n) => (value - before[n]) / fingers.size),
      });
    });
    for (const ending of ["pointerup", "pointercancel"]) {
      canvas.addEventListener(ending, (event) => fingers.delete(event.pointerId));
    }
    canvas.addEventListener("dblclick", (event) => this.move({ zoom: 2, about: place(event) }));
    const wheel = (event) => {
      if (scrolls && !event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.move({ zoom: Math.exp(-clamp(pixels, -150, 150) / 300), about: place(event) });
    };
    canvas.addEventListener("wheel", wheel, { passive: false });
  }
}
