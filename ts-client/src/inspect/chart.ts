import type { FilterCurve } from './advice.js'
import type { Tuning } from './tune.js'

const WIDTH = 760
const PLOT = { left: 64, right: WIDTH - 32, top: 48, bottom: 368 }
const LEGEND = { top: PLOT.bottom + 68, line: 20, characters: 90 }

/** Okabe and Ito's colours, which stay apart for colour-blind readers. */
const COLORS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000']

type Scale = (value: number) => number

/** An SVG of recall against median latency, with a line for each filter. */
export function tuningChart({ table, limit, targetRecall, filters }: Tuning): string {
  const points = filters.flatMap((filter) => [...filter.points, ...filter.recallPoints])
  const times = timeTicks(points.map(({ medianMs }) => medianMs))
  const recalls = recallTicks(Math.min(targetRecall, ...points.map(({ recall }) => recall)))
  const logX = linear(Math.log(times[0]!), Math.log(times.at(-1)!), PLOT.left, PLOT.right)
  const x: Scale = (milliseconds) => logX(Math.log(milliseconds))
  const y = linear(recalls[0]!, 1, PLOT.bottom, PLOT.top)
  const height = LEGEND.top + filters.length * LEGEND.line + 8
  const middle = (PLOT.left + PLOT.right) / 2

  const body = [
    tag('rect', { width: WIDTH, height, fill: 'white' }),
    text(PLOT.left, 24, `${table}: recall@${limit} against latency`, { 'font-size': 15, 'font-weight': 'bold' }),
    ...times.flatMap((tick) => [
      tag('line', { x1: x(tick), x2: x(tick), y1: PLOT.top, y2: PLOT.bottom, stroke: '#e4e4e4' }),
      text(x(tick), PLOT.bottom + 18, String(tick), { 'text-anchor': 'middle' }),
    ]),
    ...recalls.flatMap((tick) => [
      tag('line', { x1: PLOT.left, x2: PLOT.right, y1: y(tick), y2: y(tick), stroke: '#e4e4e4' }),
      text(PLOT.left - 8, y(tick) + 4, tick.toFixed(2), { 'text-anchor': 'end' }),
    ]),
    tag('path', { d: `M${PLOT.left} ${y(targetRecall)}H${PLOT.right}`, stroke: '#555', 'stroke-dasharray': '5 4' }),
    text(
      middle,
      PLOT.bottom + 40,
      'median milliseconds (numbers: ef_search; squares: acorn.recall; ring: the default; dashes: the target)',
      {
        'text-anchor': 'middle',
      },
    ),
    ...filters.flatMap((filter, place) => series(filter, place, x, y)),
  ]
  const size = { width: WIDTH, height, viewBox: `0 0 ${WIDTH} ${height}` }
  const font = { 'font-family': 'sans-serif', 'font-size': 12 }
  return `${tag('svg', { xmlns: 'http://www.w3.org/2000/svg', ...size, ...font }, `\n${body.join('\n')}\n`)}\n`
}

function series({ where, points, recallPoints }: FilterCurve, place: number, x: Scale, y: Scale): string[] {
  const color = COLORS[place % COLORS.length]!
  const [automatic, ...fixed] = points.map((point) => ({ ...point, cx: x(point.medianMs), cy: y(point.recall) }))
  const legendY = LEGEND.top + place * LEGEND.line
  const name = [...(where || 'no filter')]
  // Where recall has levelled off, the labels would only pile up.
  const labelled = fixed.filter((point, at) => at === 0 || fixed[at - 1]!.cy - point.cy > 10)
  return [
    tag('polyline', { points: fixed.map(({ cx, cy }) => `${cx},${cy}`).join(' '), fill: 'none', stroke: color }),
    ...fixed.map(({ cx, cy }) => tag('circle', { cx, cy, r: 3, fill: color })),
    ...recallPoints.map(({ setting, medianMs, recall }) =>
      tag(
        'path',
        { d: `M${x(medianMs)} ${y(recall)}m-3-3h6v6h-6z`, fill: color },
        tag('title', {}, `acorn.recall = ${setting}`),
      ),
    ),
    ...labelled.map(({ cx, cy, efSearch }) =>
      text(cx + 5, cy + 13, String(efSearch), { fill: color, 'font-size': 10 }),
    ),
    tag('circle', { cx: automatic!.cx, cy: automatic!.cy, r: 6, fill: 'none', stroke: color, 'stroke-width': 2 }),
    tag('rect', { x: PLOT.left, y: legendY - 9, width: 10, height: 10, fill: color }),
    text(PLOT.left + 16, legendY, name.slice(0, LEGEND.characters).join('') + (name[LEGEND.characters] ? '…' : '')),
  ]
}

/** Steps of 1, 2 and 5 that enclose the values. */
function timeTicks(values: readonly number[]): number[] {
  const ticks = [-3, -2, -1, 0, 1, 2, 3, 4, 5, 6, 7].flatMap((power) =>
    [1, 2, 5].map((lead) => Number(`${lead}e${power}`)),
  )
  const first = ticks.findLastIndex((tick) => tick < Math.min(...values))
  const last = ticks.findIndex((tick) => tick > Math.max(...values))
  return ticks.slice(Math.max(first, 0), last + 1)
}

function recallTicks(lowest: number): number[] {
  const step = [0.01, 0.02, 0.05].find((size) => 1 - lowest < size * 8) ?? 0.1
  const steps = Math.min(Math.floor((1 - lowest) / step + 1e-9) + 1, Math.round(1 / step))
  return Array.from({ length: steps + 1 }, (_, at) => Math.abs(1 - (steps - at) * step))
}

function linear(from: number, to: number, start: number, end: number): Scale {
  return (value) => Math.round((start + ((value - from) / (to - from)) * (end - start)) * 10) / 10
}

type Attributes = Record<string, string | number>

function text(x: number, y: number, content: string, attributes: Attributes = {}): string {
  // XML has no way to write most control characters.
  const escaped = content.replace(/\p{Cc}/gu, ' ').replace(/[<>&]/g, (character) => `&#${character.charCodeAt(0)};`)
  return tag('text', { x, y, ...attributes }, escaped)
}

function tag(name: string, attributes: Attributes, content = ''): string {
  const list = Object.entries(attributes).map(([key, value]) => ` ${key}="${value}"`)
  return `<${name}${list.join('')}>${content}</${name}>`
}
