// A histogram of 256 levels, with thresholds and a mixture's bells over it.

import { fitCanvas } from "./common.js";

export function drawHistogram(canvas, counts, colour, thresholds = [], mixture = null) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const pen = fitCanvas(canvas, Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio));
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  if (!counts) return;
  const tallest = Math.max(...counts);
  const x = (level) => (level / 255) * width;
  // By the square root, or one flat sky would hide all the rest.
  const y = (count) => height - 0.95 * height * Math.sqrt(count / tallest);
  const trace = (heights) => {
    pen.beginPath();
    heights.forEach((count, level) => pen.lineTo(x(level), y(count)));
  };

  trace(counts);
  pen.lineTo(width, height);
  pen.lineTo(0, height);
  pen.fillStyle = colour;
  pen.fill();

  const total = counts.reduce((sum, count) => sum + count);
  Object.assign(pen, { lineWidth: 1.5, strokeStyle: "#55d68b", fillStyle: "#ffc857", font: "11px system-ui" });
  (mixture?.class_means ?? []).forEach((mean, index) => {
    const variance = mixture.class_variances[index];
    const peak = (total * mixture.class_weights[index]) / Math.sqrt(2 * Math.PI * variance);
    trace(counts.map((_, level) => peak * Math.exp(-((level - mean) ** 2) / (2 * variance))));
    pen.stroke();
  });
  for (const threshold of thresholds) {
    pen.fillRect(x(threshold), 0, 1.5, height);
    pen.fillText(threshold.toFixed(0), x(threshold) + (threshold > 230 ? -22 : 5), 11);
  }
}
