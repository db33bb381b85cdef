// Zoom and pan, by pointer and keyboard.

const MARGIN = 8;
// The buttons stand at the side. Only a narrow map cannot spare the room for them.
const [BESIDE_TOOLS, NARROW] = [28, 280];
const MOST_ZOOM = 400;
const DRAG_PIXELS = 4;

export class Viewport {
  /** @param {number} mapWidth @param {number} mapHeight @param {() => void} onChange */
  constructor(mapWidth, mapHeight, onChange) {
    this.map = [mapWidth, mapHeight];
    this.size = [0, 0];
    this.centre = [mapWidth / 2, mapHeight / 2];
    this.zoom = 1;
    this.onChange = onChange;
  }

  get scale() {
    const margins = [this.size[0] > NARROW ? BESIDE_TOOLS : MARGIN, MARGIN];
    const fits = this.size.map((length, j) => (length - 2 * margins[j]) / this.map[j]);
    return this.zoom * Math.min(...fits);
  }

  /** Where the map's origin falls, in CSS pixels. */
  get origin() {
    return this.size.map((length, j) => length / 2 - this.centre[j] * this.scale);
  }

  /** @param {number[]} pixel */
  toMap(pixel) {
    return this.origin.map((start, j) => (pixel[j] - start) / this.scale);
  }

  /** @param {number} factor @param {number[]} [pixel] the point that stays where it is */
  zoomBy(factor, pixel = this.size.map((length) => length / 2)) {
    const before = this.toMap(pixel);
    this.zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    this.panBy(this.toMap(pixel).map((after, j) => (after - before[j]) * this.scale));
  }

  /** @param {number[]} pixels */
  panBy(pixels) {
    this.centre = this.centre.map((at, j) => {
      const reach = (this.map[j] / 2) * (1 - 1 / this.zoom ** 2);
      const wanted = at - pixels[j] / this.scale - this.map[j] / 2;
      return this.map[j] / 2 + Math.min(Math.max(wanted, -reach), reach);
    });
    this.onChange();
  }

  /** @param {HTMLElement} el @param {(event: PointerEvent) => void} onClick a press without a drag */
  attach(el, onClick) {
    /** @type {number[] | null} */
    let last = null;
    let dragged = false;
    el.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      [last, dragged] = [[event.clientX, event.clientY], false];
      el.setPointerCapture(event.pointerId);
    });
    el.addEventListener("pointermove", ({ clientX, clientY }) => {
      if (!last) return;
      const moved = [clientX - last[0], clientY - last[1]];
      dragged ||= Math.hypot(...moved) > DRAG_PIXELS;
      if (!dragged) return;
      last = [clientX, clientY];
      this.panBy(moved);
    });
    el.addEventListener("pointerup", (event) => {
      if (last && !dragged) onClick(event);
      last = null;
    });
    el.addEventListener("pointercancel", () => (last = null));
    el.addEventListener(
      "wheel",
      (event) => {
        // Until the map is clicked, the wheel belongs to the page.
        if (!event.ctrlKey && !event.metaKey && !el.matches(":focus")) return;
        event.preventDefault();
        const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
        this.zoomBy(Math.exp(-pixels / 400), [event.offsetX, event.offsetY]);
      },
      { passive: false },
    );
    el.addEventListener("keydown", (event) => {
      const pan = {
        ArrowLeft: [40, 0],
        ArrowRight: [-40, 0],
        ArrowUp: [0, 40],
        ArrowDown: [0, -40],
      }[event.key];
      const zoom = { "+": 1.5, "=": 1.5, "-": 1 / 1.5, 0: 0 }[event.key];
      if (pan) this.panBy(pan);
      else if (zoom !== undefined) this.zoomBy(zoom);
      else return;
      event.preventDefault();
    });
  }
}
