// A chart of running sums or moving means, whose legend reads the values under the pointer, or else the last ones.
"use strict";

function lineChart(id) {
  const HEIGHT = 132;
  const holder = element("div");
  const legend = element("div", "legend");
  const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 });
  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const write = (value) => (across.isMeans ? words.size(value ?? null) : words.number(value ?? 0));
  let plot, style, lines, across;

  holder.setAttribute("role", "img");
  byId(id).append(holder);
  byId(id).querySelector("figcaption").append(legend);
  new ResizeObserver(() => {
    requestAnimationFrame(
      () => holder.clientWidth && plot?.setSize({ width: holder.clientWidth, height: HEIGHT }),
    );
  }).observe(holder);

  function drawLegend(at) {
    // Unlike a running total, the last of some moving averages is not the whole period's figure.
    const when = across.points[at] === undefined ? "At the end:" : "At the pointer:";
    fill(
      legend,
      ...(across.isMeans ? [element("span", "", when)] : []),
      ...lines.map((line) => {
        const swatch = fromTemplate("swatch");
        swatch.style.stroke = `var(--${line.colour})`;
        swatch.style.strokeDasharray = line.dash.join(" ");
        const value = write(line.values.at(across.points[at] ?? -1));
        return element("span", "", swatch, `${line.name} `, element("b", "", value));
      }),
    );
  }

  function drawMarks(chart) {
    const { ctx, bbox, scales } = chart;
    ctx.save();
    Object.assign(ctx, { strokeStyle: colour("soft"), lineWidth: devicePixelRatio });
    ctx.setLineDash([2 * devicePixelRatio, 3 * devicePixelRatio]);
    ctx.beginPath();
    for (const mark of across.marks.filter((at) => at >= scales.x.min && at <= scales.x.max)) {
      ctx.moveTo(chart.valToPos(mark, "x", true), bbox.top);
      ctx.lineTo(chart.valToPos(mark, "x", true), bbox.top + bbox.height);
    }
    ctx.stroke();
    ctx.restore();
  }

  function options() {
    const axis = {
      stroke: colour("soft"),
      font: `11px ${getComputedStyle(document.body).fontFamily}`,
      ticks: { show: false },
      values: (_, ticks) => ticks.map((tick) => compact.format(tick).replace("-", "−")),
    };
    const inLabelUnits = { size: 58, values: (_, ticks) => ticks.map(words.size) };
    const range = (_, least, most) => {
      const [low, high] = [Math.min(least, 0), Math.max(most, 0)];
      return low === high ? [0, 4] : [low, high + (high - low) * 0.08];
    };
    const wholeSteps = Array.from({ length: 36 }, (_, at) => [1, 2, 5][at % 3] * 10 ** Math.floor(at / 3));
    const byDate = { space: 70, values: (_, ticks, __, ___, step) => ticks.map((at) => dates.tick(at, step)) };
    return {
      tzDate: (at) => uPlot.tzDate(new Date(at * 1000), "Etc/UTC"),
      width: holder.clientWidth || 300,
      height: HEIGHT,
      padding: [8, 22, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false } },
      scales: { x: { time: across.isDated }, y: { range } },
      axes: [
        { ...axis, size: 24, grid: { show: false }, ...(across.isDated ? byDate : { incrs: wholeSteps }) },
        {
          ...axis,
          size: 44,
          space: 26,
          grid: { stroke: colour("line"), width: 1 },
          ...(across.isMeans && inLabelUnits),
        },
      ],
      series: [
        {},
        ...lines.map((line) => ({
          stroke: colour(line.colour),
          fill: line.filled ? `${colour(line.colour)}1f` : undefined,
          dash: line.dash.map((length) => length * devicePixelRatio),
          width: 2,
          points: { show: false },
        })),
      ],
      hooks: { draw: [drawMarks], setCursor: [(chart) => drawLegend(chart.cursor.idx)] },
    };
  }

  /** Each line is {name, values, colour, dash, filled}, with a value for each point of the series. */
  return (axis, newLines) => {
    [across, lines] = [axis, newLines];
    const data = [axis.places, ...lines.map((line) => axis.points.map((at) => line.values[at]))];
    const newStyle = JSON.stringify([
      axis.isDated,
      axis.isMeans,
      lines.map((line) => [colour(line.colour), line.dash]),
    ]);
    if (newStyle === style) {
      plot.setData(data);
    } else {
      plot?.destroy();
      [plot, style] = [new uPlot(options(), data, holder), newStyle];
    }
    drawLegend(plot.cursor.idx);
    const ends = lines.map((line) => `${line.name} ${write(line.values.at(-1))}`).join(", ");
    holder.ariaLabel = `${axis.caption}, ending at: ${ends}`;
  };
}
