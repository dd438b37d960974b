// `kysely-acorn/pg`: nothing that this file reaches may import Kysely.
export { AcornError } from '../error.js'
export { distanceOperator, type Metric } from '../query/metric.js'
export type { AcornScan, ExplainOptions, PlanNode, SearchPlan } from '../query/plan.js'
export type { SearchOptions, Strategy } from '../query/search-settings.js'
export { parseVector, toVector, type VectorInput, type VectorParameter, type VectorType } from '../query/vector.js'
export { explainSearch, withSearchOptions } from './search.js'
export { registerVectorTypes } from './vector-types.js'
