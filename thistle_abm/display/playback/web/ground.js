// The ground under a map: land cover or suitability, in the pieces that background.py packed.
"use strict";

const habitatScale = shareScale("habitat", "Habitat suitability", [0, 1]);

class Ground {
  constructor() {
    // A piece stores 0 for nodata, and 1 for the first class.
    this.classes = run.ground?.classes && [null, ...run.ground.classes];
    this.showsCover = Boolean(this.classes);
    this.pieces = []; // the whole grid, and then any detail
  }

  async read() {
    const readPiece = async (piece) => {
      const count = piece.width * piece.height;
      const classes = piece.classes ? await unpackWhole(piece.classes, count) : null;
      const suitability = piece.suitability ? await unpack(piece.suitability, count) : null;
      return { ...piece, classes, suitability, pictures: new Map() };
    };
    this.pieces = await Promise.all((run.ground?.pieces ?? []).map(readPiece));
  }

  suitabilityOf({ suitability, classes }, square) {
    return suitability ? suitability[square] : (this.classes[classes[square]]?.suitability ?? 0);
  }

  get palette() {
    const light = (hex) => pixelOf(rgbOf(hex).map((part) => part * run.coverLight));
    return this.showsCover
      ? (this.coverPixels ??= this.classes.map((each) => (each ? light(each.colour) : pixelOf(rgbOf(run.colours.barren)))))
      : (this.habitatPixels ??= run.ramps.habitat.map((colour) => pixelOf(colour)));
  }

  // One pixel a square, with the northernmost row on top. It is made when first drawn.
  pictureOf(piece) {
    const { width, height, pictures } = piece;
    const { palette, showsCover } = this;
    if (pictures.has(showsCover)) return pictures.get(showsCover);
    const image = new ImageData(width, height);
    const pixels = new Uint32Array(image.data.buffer);
    for (let row = 0, square = 0; row < height; row++) {
      for (let at = (height - 1 - row) * width, end = at + width; at < end; at++, square++) {
        pixels[at] = palette[showsCover ? piece.classes[square] : Math.round(255 * this.suitabilityOf(piece, square))];
      }
    }
    const picture = Object.assign(document.createElement("canvas"), { width, height });
    picture.getContext("2d").putImageData(image, 0, 0);
    pictures.set(showsCover, picture);
    return picture;
  }

  draw(context, view) {
    const sharp = view.scale * window.devicePixelRatio >= 1;
    for (const piece of sharp ? this.pieces : this.pieces.slice(0, 1)) {
      const side = piece.block * view.scale;
      const [left, top] = view.toPixel(piece.x, piece.y + piece.height * piece.block);
      // Only the squares in view are drawn, since a close zoom would make the rest enormous.
      const span = (from, room, most) => [Math.floor(-from / side), Math.ceil((room - from) / side)].map((n) => clamp(n, 0, most));
      const [[west, east], [north, south]] = [span(left, view.width, piece.width), span(top, view.height, piece.height)];
      if (west === east || north === south) continue;
      const [wide, high] = [east - west, south - north];
      context.imageSmoothingEnabled = side * window.devicePixelRatio < 1;
      context.drawImage(this.pictureOf(piece), west, north, wide, high, left + west * side, top + north * side, wide * side, high * side);
    }
  }

  // What is known of the cell (x, y), as pairs of a name and a value.
  linesAt(x, y) {
    const holds = (piece) => x >= piece.x && y >= piece.y && x < piece.x + piece.width * piece.block && y < piece.y + piece.height * piece.block;
    const piece = this.pieces.findLast(holds);
    if (!piece) return [];
    const square = Math.floor((y - piece.y) / piece.block) * piece.width + Math.floor((x - piece.x) / piece.block);
    const near = piece.block > 1 ? " near here" : "";
    const suitability = [`Suitability${near}`, percent(this.suitabilityOf(piece, square))];
    if (!piece.classes) return [suitability];
    const cover = this.classes[piece.classes[square]];
    return [[`Land cover${near}`, cover ? `${cover.code} ${cover.name}`.trim() : "no data"], suitability];
  }
}

const ground = new Ground();
