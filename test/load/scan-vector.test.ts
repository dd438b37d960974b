import fc from 'fast-check'
import { expect, test } from 'vitest'
import { scanVector } from '../../ts-client/src/load/values/scan-vector.js'
import { readVector, splitNumbers } from '../../ts-client/src/load/values/vectors.js'

test('every real survives each way of printing it', () => {
  const printers = [String, (value: number) => value.toPrecision(9), (value: number) => value.toExponential(18)]
  const vector = fc.array(
    fc.float({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0),
    { minLength: 1 },
  )
  fc.assert(
    fc.property(
      vector,
      fc.constantFrom(...printers),
      fc.constantFrom(',', ', ', ' ', '\n '),
      (values, print, separator) => {
        expect(Array.from(readVector(`[${values.map((value) => print(value)).join(separator)}]`), Math.fround)).toEqual(
          values,
        )
      },
    ),
    { seed: 1, numRuns: 2000 },
  )
})

test('what the fast reader accepts, the plain one reads alike', () => {
  const piece = fc.constantFrom('1', '0', '2345', '.', '.5', '-', 'e', 'e-2', ',', ',', ' ', ':', '/', 'ı', '\0', ']')
  let accepted = 0
  fc.assert(
    fc.property(fc.array(piece, { maxLength: 7 }), (pieces) => {
      const text = `[${pieces.join('')}]`
      const fast = scanVector(text)
      if (!fast) return
      accepted++
      expect(Float32Array.from(fast), text).toEqual(Float32Array.from(splitNumbers(text), Number))
    }),
    { seed: 1, numRuns: 20_000 },
  )
  expect(accepted).toBeGreaterThan(1000)
})
