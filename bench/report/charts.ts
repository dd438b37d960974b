import { parse, View } from 'vega'
import { compile, type TopLevelSpec } from 'vega-lite'
import { THROUGHPUT_RECALL } from '../measure/paper-methods.js'
import { reaches, TARGET_RECALL } from '../measure/tune.js'
import type { Results, Saved } from '../results.js'
import { nameOf, systemsIn } from './application-blocks.js'
import { describeSet, perSecond, rough, type Timed } from './format.js'

/** Okabe and Ito's colours, which readers with colour blindness can tell apart. */
const [BLUE, SKY, RED, ORANGE, GREEN] = ['#0072b2', '#56b4e9', '#d55e00', '#e69f00', '#009e73']

const STYLE = {
  background: 'white',
  config: {
    font: 'Helvetica, Arial, sans-serif',
    view: { stroke: null },
    title: { anchor: 'start', fontSize: 15, subtitleColor: '#555', offset: 12 },
    axis: { gridColor: '#eee', labelLimit: 300, labelFontSize: 11, titleFontWeight: 'normal' },
    header: { labelFontSize: 12, labelFontWeight: 'bold' },
    legend: { orient: 'bottom', title: null, labelFontSize: 12, labelLimit: 300 },
  },
} as const

const THROUGHPUT = { field: 'throughput', type: 'quantitative', title: 'Queries a second' } as const
const LOG_AXIS = { values: [1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000], format: ',' }

function colours(series: Record<string, string>) {
  return {
    field: 'series',
    type: 'nominal' as const,
    scale: { domain: Object.keys(series), range: Object.values(series) },
  }
}

const subtitle = (run: Saved<'application' | 'search' | 'paper'>) => `${describeSet(run)}, one client`

function headline(run: Saved<'application'>): TopLevelSpec {
  const palette = { acorn: BLUE, baseline: SKY, pgvector: RED, vectorchord: ORANGE }
  const systems = systemsIn(run.builds).filter((system) => system !== 'baseline')
  const values = run.filters.flatMap((filter) =>
    systems.map((system) => {
      const throughput = perSecond(filter[system]!)
      return { title: filter.title, series: nameOf(system, run), throughput, label: rough(throughput) }
    }),
  )
  const series = Object.fromEntries(systems.map((system) => [nameOf(system, run), palette[system]]))
  return {
    ...STYLE,
    title: {
      text: 'Queries a second',
      subtitle: [subtitle(run), `acorn at its defaults, and each peer at its quickest for recall ${TARGET_RECALL}`],
    },
    width: 520,
    height: 17 * values.length,
    data: { values },
    encoding: {
      y: {
        field: 'title',
        type: 'nominal',
        sort: null,
        title: null,
        axis: { labelFontSize: 12, ticks: false, labelPadding: 6 },
      },
      yOffset: { field: 'series', sort: null },
      x: { ...THROUGHPUT, title: null, axis: { tickCount: 6 } },
    },
    layer: [
      { mark: 'bar', encoding: { color: colours(series) } },
      { mark: { type: 'text', align: 'left', dx: 4 }, encoding: { text: { field: 'label' } } },
    ],
  }
}

/** The points that no other beats in both recall and time, by rising recall. */
function frontier(points: Timed[]): Timed[] {
  const beats = (a: Timed, b: Timed) => a.recall >= b.recall && a.ms < b.ms
  return points.filter((point) => !points.some((other) => beats(other, point))).sort((a, b) => a.recall - b.recall)
}

function curves(run: Saved<'search'>): TopLevelSpec {
  const shown = run.filters.filter(({ filter }) => run.headline.includes(filter))
  const values = shown.flatMap(({ title, included, pgvector }) =>
    Object.entries({
      acorn: frontier(included.curve),
      'acorn, default settings': [included.default],
      'pgvector, HNSW': frontier(pgvector.curve),
      'pgvector, exact': [{ recall: 1, ms: pgvector.exactMs }],
    }).flatMap(([series, points]) =>
      points.map((point, order) => ({ title, series, order, recall: point.recall, throughput: perSecond(point) })),
    ),
  )
  const lowest = Math.min(0.9, ...values.map(({ recall }) => recall))
  const recall = {
    type: 'quantitative',
    title: 'Recall@10',
    scale: { domain: [lowest, 1] as number[] },
    axis: { tickCount: 5 },
  } as const
  return {
    ...STYLE,
    title: { text: 'Recall against throughput', subtitle: subtitle(run) },
    data: { values },
    columns: shown.length === 4 ? 2 : 3,
    facet: { field: 'title', sort: shown.map(({ title }) => title), title: null },
    spec: {
      width: 230,
      height: 170,
      layer: [
        {
          mark: { type: 'rule', color: '#bbb', strokeDash: [4, 4] },
          encoding: { x: { datum: TARGET_RECALL, ...recall } },
        },
        {
          mark: { type: 'line', point: { size: 45 } },
          encoding: {
            x: { field: 'recall', ...recall },
            y: { ...THROUGHPUT, scale: { type: 'log', nice: false, padding: 10 }, axis: LOG_AXIS },
            order: { field: 'order', type: 'quantitative' },
            color: colours({
              acorn: BLUE,
              'acorn, default settings': SKY,
              'pgvector, HNSW': RED,
              'pgvector, exact': ORANGE,
            }),
          },
        },
      ],
    },
  }
}

function paperThroughput(run: Saved<'paper'>): TopLevelSpec {
  const values = run.throughput.flatMap(({ title, methods }) =>
    Object.entries(methods)
      .filter(([, { recall }]) => reaches(recall, THROUGHPUT_RECALL))
      .map(([series, search]) => ({ title, series, throughput: perSecond(search) })),
  )
  const series = {
    'acorn as shipped': BLUE,
    'ACORN-γ': SKY,
    'ACORN-1': GREEN,
    'post-filtering': RED,
    'pre-filtering': ORANGE,
  }
  return {
    ...STYLE,
    title: {
      text: `Throughput at recall@10 of ${THROUGHPUT_RECALL}`,
      subtitle: `${subtitle(run)}; no mark where recall fell short`,
    },
    width: 520,
    height: 32 * run.throughput.length,
    data: { values },
    mark: { type: 'point', filled: true, size: 110, opacity: 0.9 },
    encoding: {
      y: { field: 'title', type: 'nominal', sort: null, title: null, axis: { grid: true } },
      x: { ...THROUGHPUT, scale: { type: 'log', nice: false, padding: 15 }, axis: LOG_AXIS },
      color: colours(series),
      shape: { field: 'series', type: 'nominal', scale: { domain: Object.keys(series) } },
    },
  }
}

/** Every wanted chart that the results allow, as SVG by file name. */
export async function drawCharts(results: Results, wanted: (name: string) => boolean): Promise<Map<string, string>> {
  const [first, paper] = [results.find('application', 'passages'), results.find('paper')]
  const specs = new Map(results.all('search').map((run) => [`curves-${run.set.name}`, curves(run)]))
  if (first) specs.set('headline', headline(first))
  if (paper) specs.set('paper-throughput', paperThroughput(paper))
  const charts = new Map<string, string>()
  for (const [name, spec] of specs) {
    if (!wanted(`${name}.svg`)) continue
    charts.set(`${name}.svg`, await new View(parse(compile(spec).spec), { renderer: 'none' }).toSVG())
  }
  return charts
}
