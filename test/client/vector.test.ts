import fc from 'fast-check'
import { parseVector, toVector } from 'kysely-acorn'
import { expect, test } from 'vitest'
import { deriveName, formatName, parseName, quoteLiteral } from '../../ts-client/src/sql/names.js'
import { useDatabase } from '../harness/index.js'

const database = useDatabase({ extensions: [] })
const seeded = { seed: 5, numRuns: 50 }

test('every 32-bit float reaches the server unchanged', async () => {
  const floats = fc.float32Array({ minLength: 1, maxLength: 200, size: 'max', noNaN: true, noDefaultInfinity: true })
  const property = fc.asyncProperty(floats, async (vector) => {
    const text = await database.value<string>('SELECT $1::real[]::text', [toVector(vector)])
    expect(parseVector(text).map(Math.fround)).toEqual(Array.from(vector, (element) => element + 0))
  })
  await fc.assert(property, seeded)
})

test('a double too small for a float becomes zero, where PostgreSQL would refuse it', async () => {
  expect(await database.value('SELECT $1::real[]', [toVector([1e-60, 0.1])])).toEqual([0, 0.1])
})

test.each([
  [[], '1 to 16000 dimensions, not 0'],
  [new Float32Array(16_001), 'not 16001'],
  [[1, Number.NaN], 'element 1 is NaN'],
  [[1e39], 'not a finite 32-bit float'],
  [[1, '2'], 'element 1 is not a number'],
  [[[1, 2]], 'element 0 is not a number'],
  [new Array(2), 'element 0 is not a number'],
  ['[1,2]', 'not string'],
  [undefined, 'not undefined'],
])('toVector refuses case %#', (value, message) => {
  expect(() => toVector(value as never)).toThrow(message)
})

test.each(['[1,-2.5,3e2]', '{1,-2.5,300}', ' [1, -2.5, 300]\r\n', '1,-2.5,300', '[ 1.  -2.5\n 300. ]'])(
  'parseVector reads %j',
  (text) => {
    expect(parseVector(text)).toEqual([1, -2.5, 300])
  },
)

test.each(['', '[]', '[1,,2]', '{1,NULL}', '[1,2', '[0x10]', '{{1},{2}}'])('parseVector refuses %j', (text) => {
  expect(() => parseVector(text)).toThrow(/vector/)
})

test('any name survives being written and read', () => {
  const part = fc.string({ minLength: 1, unit: fc.constantFrom(...'aB. "\'é') })
  const property = fc.property(fc.record({ schema: part, name: part }, { requiredKeys: ['name'] }), (name) => {
    expect(parseName(formatName(name))).toEqual(name)
  })
  fc.assert(property, { ...seeded, numRuns: 500 })
})

test('any text survives as a constant', async () => {
  const property = fc.asyncProperty(fc.string({ unit: fc.constantFrom(...'a\'\\"$;é') }), async (text) => {
    expect(await database.value(`SELECT ${quoteLiteral(text)}`)).toBe(text)
  })
  await fc.assert(property, seeded)
})

test('long derived names fit PostgreSQL and stay distinct', () => {
  const names = ['a', 'b'].map((last) => deriveName('é'.repeat(40), last))
  expect(names[0]).not.toBe(names[1])
  for (const name of names) expect(Buffer.byteLength(name)).toBeLessThanOrEqual(63)
})
