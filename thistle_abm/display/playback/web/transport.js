// Time: play, pause, step, scrub and speed.
"use strict";

class Transport {
  // `changed` is called when the year changes, and returns a promise that it has been drawn.
  constructor(index, changed) {
    this.changed = changed;
    this.playing = null;
    this.place(index);
    byId("play").onclick = () => this.toggle();
    byId("rewind").onclick = () => this.seek(0);
    byId("back").onclick = () => this.seek(this.index - 1);
    byId("forward").onclick = () => this.seek(this.index + 1);
    byId("scrub").oninput = (event) => this.seek(Number(event.target.value));
  }

  place(index) {
    const scrub = byId("scrub");
    scrub.value = this.index = clamp(index, 0, lastIndex);
    scrub.setAttribute("aria-valuetext", `Year ${run.years[this.index]}`);
    scrub.style.setProperty("--played", `${(100 * this.index) / Math.max(lastIndex, 1)}%`);
  }

  seek(index) {
    this.pause();
    this.place(index);
    this.changed();
  }

  pause() {
    this.playing = null;
    byId("play").setAttribute("aria-label", "Play");
  }

  async toggle() {
    if (this.playing) return this.pause();
    const thisPlay = (this.playing = {});
    byId("play").setAttribute("aria-label", "Pause");
    // Each year waits until the last has been drawn, so a slow machine skips none.
    for (let next = this.index < lastIndex ? this.index + 1 : 0; this.playing === thisPlay; next++) {
      this.place(next);
      if (next >= lastIndex) this.pause();
      const beat = new Promise((done) => setTimeout(done, 1000 / Number(byId("speed").value)));
      await Promise.all([this.changed(), beat]);
    }
  }

  changeSpeed(steps) {
    const speed = byId("speed");
    speed.selectedIndex = clamp(speed.selectedIndex + steps, 0, speed.length - 1);
  }
}
