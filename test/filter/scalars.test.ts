import { beforeAll, describe, expect, test } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { check, checkEach, comparisons, createItems, explain, literal, type Placement, search } from './oracle.js'

const specials = ['NaN', 'Infinity', '-Infinity']
const infinities = ['infinity', '-infinity']
const uuid = (high: string, low: string) => high.padEnd(16, '0') + low.padStart(16, '0')
// In New York the clocks skipped 02:30 on 10 March 2024, and showed 01:30 twice on 3 November.
const times = ['2024-03-10 01:59', '2024-03-10 02:30', '2024-03-10 03:15', '2024-11-03 01:30', '2024-11-03 00:00']
const plainTimes = ['2024-06-01 00:00', '2024-06-01 00:00:00.000001', '1999-12-31 23:59', '0044-03-15 BC']

const columns = {
  flag: ['bool', ['true', 'false']],
  small: ['int2', ['-32768', '-1', '0', '2', '3', '32767']],
  medium: ['int4', ['-2147483648', '-3', '-2', '0', '2', '3', '32768', '2147483647']],
  big: ['int8', ['-9223372036854775808', '-1', '0', '3', '2147483648', '9007199254740993', '9223372036854775807']],
  single: ['float4', [...specials, '-0', '0', '0.1', '-0.1', '2.5', '1e-45', '3.4e38']],
  double: ['float8', [...specials, '-0', '0', '0.1', '-0.1', '2.5', '5e-324', '1e300']],
  price: ['numeric', [...specials, '0', '0.1', '0.10', '-2.5', '2.5', '3', '10000', '1e-70', '-1e300', '19.99']],
  long: ['numeric', ['1', '1.00000000000000000001', '1.00000000000000000002', '-1.00000000000000000001', '1e-600']],
  huge: ['numeric', ['1e511', '1e512', '2e600', '-2e600', '-1e-508', '-1e-509', '-1e-600', '0', 'Infinity']],
  cash: ['money', ['-1.50', '0', '19.99']],
  day: ['date', [...infinities, '2024-03-10', '2024-06-01', '2024-11-03', '1999-12-31', '0044-03-15 BC']],
  clock: ['time', ['00:00', '12:00:00.000001', '24:00']],
  local: ['timestamp', [...infinities, ...times, ...plainTimes]],
  instant: ['timestamptz', [...infinities, ...times, ...plainTimes, '2024-11-03 01:30-04']],
  span: ['interval', ['1 mon', '30 days', '720 hours', '-1 us', '0', '1 day -24 hours', '1 year']],
  ages: ['interval', ['178000000 years', '177000000 years', '-178000000 years', '1 day']],
  object: ['oid', ['0', '1', '2147483647', '2147483648', '4294967295']],
  key: ['uuid', [uuid('0', '1'), uuid('0', '2'), uuid('7f', 'f'.repeat(16)), uuid('80', '1'), uuid('ff', '0')]],
  mood: ['mood', ['sad', 'fine', 'glad', 'grim']],
  quantity: ['quantity', ['1', '2', '300']],
} as const

type Name = keyof typeof columns

const db = useDatabase()

beforeAll(async () => {
  await db.query(`CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE DOMAIN positive AS int CHECK (VALUE > 0)`)
  await db.query(`CREATE DOMAIN quantity AS positive; SET timezone = 'America/New_York'`)
  await db.query(`ALTER TYPE mood ADD VALUE 'fine' BEFORE 'glad'; ALTER TYPE mood ADD VALUE 'grim' BEFORE 'sad'`)
  await createItems(db, columns, 300)
})

async function compare(name: Name, type: string, values: readonly string[], placement: Placement) {
  for (const [position, value] of values.entries()) {
    for (const operator of comparisons) {
      const operands = [name, literal(value, type)]
      await check(db, (position % 2 ? operands.reverse() : operands).join(` ${operator} `), placement)
    }
  }
}

const lossy = new Set<Name>(['long', 'huge', 'ages'])

describe.each(Object.keys(columns) as Name[])('%s', (name) => {
  const [type, values] = columns[name]
  const placement = lossy.has(name) ? 'lossy' : 'exact'

  test(`compares as ${type} does`, () => compare(name, type, values, placement))

  test('lists, ranges and NULL tests', async () => {
    const [first, second] = values.map((value) => literal(value, type))
    const clauses = [
      `${name} IN (${first}, ${second})`,
      `${name} IN (${first}, NULL)`,
      `${name} = ANY (ARRAY[]::${type}[]) OR ${name} IS NULL`,
      `${name} < ANY (ARRAY[${first}, ${second}])`,
      `${name} >= ALL (ARRAY[${first}, ${second}])`,
      `${name} BETWEEN SYMMETRIC ${first} AND ${second}`,
      `${name} IS DISTINCT FROM ${second}`,
      `(${name} = ${first}) IS NOT TRUE`,
      `(${name} > ${first}) IS UNKNOWN`,
    ]
    await checkEach(db, clauses, placement)
  })
})

describe('across types', () => {
  const fractions = ['2.5', '-2.5', '3', '0.00001', '-0.00001', '2147483647.5', '-1e15', '2.00000000000000000001']
  const cases: [Name, string, readonly string[], Placement][] = [
    ['small', ...columns.big, 'exact'],
    ['medium', ...columns.big, 'exact'],
    ['big', ...columns.small, 'exact'],
    ['medium', 'numeric', fractions, 'exact'],
    ['medium', 'float8', fractions, 'exact'],
    ['big', 'numeric', [...specials, '9007199254740993', '9223372036854775806.5', '1e30'], 'lossy'],
    ['big', 'float8', [...specials, '9007199254740992', '9223372036854775807'], 'lossy'],
    ['single', ...columns.double, 'exact'],
    ['double', ...columns.single, 'exact'],
    ['single', 'numeric', ['0.1', '2.5'], 'exact'],
    ['price', 'int4', ['3', '0'], 'exact'],
    ['price', 'float8', [...specials, '0.1', '19.99', '0', '-2.5', '1.7976931348623157e308'], 'lossy'],
    ['day', ...columns.local, 'exact'],
    ['local', ...columns.day, 'exact'],
    ['instant', ...columns.day, 'exact'],
    ['instant', ...columns.local, 'exact'],
    ['local', 'timestamptz', [...infinities, ...plainTimes], 'exact'],
    ['day', 'timestamptz', [...infinities, ...plainTimes], 'exact'],
    ['local', ...columns.instant, 'lossy'],
    ['day', ...columns.instant, 'lossy'],
    ['local', 'date', ['5874897-12-31', '200000-01-01'], 'lossy'],
  ]
  test.each(cases)('%s with %s', compare)
})

test('a key that stands for several numerics still rules out the other rows', async () => {
  const scan = await explain(db, search('long = 1.00000000000000000001'))
  const sameKey = Number(await db.value('SELECT count(*) FROM items WHERE long > 1'))
  expect(scan['Distance Computations']).toBe(sameKey)
  // A pass over so small a table may spare the last fetches.
  expect(scan['Heap Fetches']).toBeLessThanOrEqual(sameKey)
})

test('boolean columns and tests', () =>
  checkEach(db, ['flag', 'flag IS TRUE', 'flag IS FALSE', 'flag IS UNKNOWN', 'coalesce(flag, false)']))

test('long lists', async () => {
  const numbers = Array.from({ length: 5000 }, (_, step) => 3 * step - 3)
  await checkEach(db, [`medium IN (${numbers})`, `price IN (${numbers})`, `double = ANY ('{${numbers}}')`])
  const keys = Array.from({ length: 50 }, (_, step) => `'${uuid('0', String(2 * step))}'`)
  await check(db, `key IN (${keys})`)
  await check(db, `key NOT IN (${keys})`)
  await check(db, `(key = ANY ('{${keys.join().replaceAll("'", '')}}')) IS NOT TRUE`)
})

test('expressions over one column', () =>
  checkEach(db, [
    'medium % 3 = 0',
    '(big & 2) <> 0',
    'coalesce(small, 3) = 3',
    'coalesce(single, 1) < 0',
    'coalesce(double, 0) <= 0',
    `instant::date = '2024-03-10'`,
    `extract(year FROM day) = 2024`,
    `date_trunc('month', local) = '2024-03-01'`,
    `mood::text LIKE 'g%'`,
    `medium::text = '3'`,
    `medium::oid > 5`,
    `object::int4 < 0`,
  ]))

test('what column pages cannot evaluate runs on the heap', () =>
  checkEach(db, ['small < medium', 'round(price) = 3'], 'heap'))

test('a label added later sorts where it was put', async () => {
  await db.query(`ALTER TYPE mood ADD VALUE 'calm' AFTER 'fine'`)
  await db.query(`INSERT INTO items (id, embedding, mood) VALUES (0, '{1,1}', 'calm')`)
  await compare('mood', 'mood', ['fine', 'calm', 'glad'], 'exact')
})
