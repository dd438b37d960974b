export { createPool } from './connection/pool.js'
export { AcornDialect, type AcornDialectConfig } from './dialect/dialect.js'
export { AcornError } from './error.js'
export { measureRecall, type RecallResult } from './inspect/recall.js'
export {
  type FileFormat,
  LoadError,
  type LoadFileOptions,
  type LoadOptions,
  type LoadProgress,
  type LoadResult,
  type LoadTarget,
  loadFile,
  loadRows,
} from './load/index.js'
export {
  type Migration,
  type MigrationStatus,
  type MigrationStep,
  type MigratorOptions,
  migrateDown,
  migrateUp,
  migrationStatus,
} from './migrate/migrator.js'
export { registerVectorTypes } from './pg/vector-types.js'
export {
  castVector,
  cosineDistance,
  cosineSimilarity,
  type DistanceFunction,
  type ExtensionOptions,
  l1Distance,
  l2Distance,
  negativeInnerProduct,
  type QueryVector,
  type Vector,
} from './query/distance.js'
export { type FusionOptions, fuseRankings } from './query/fusion.js'
export { distanceOperator, type Metric } from './query/metric.js'
export type { AcornScan, ExplainOptions, PlanNode, SearchPlan } from './query/plan.js'
export { explainSearch, type SearchQuery, withSearchOptions, withSettings } from './query/search.js'
export type { SearchOptions, Strategy } from './query/search-settings.js'
export { parseVector, toVector, type VectorInput, type VectorParameter, type VectorType } from './query/vector.js'
export type { BuildOptions } from './schema/build-options.js'
export type { IndexSummary } from './schema/catalog/indexes.js'
export type { CreateResult } from './schema/create.js'
export { type CreateAcornIndexBuilder, createAcornIndex, type VectorColumn } from './schema/create-builder.js'
export type { IndexOptions } from './schema/definition.js'
export { type DropAcornIndexBuilder, dropAcornIndex } from './schema/drop-builder.js'
export { acornIndexInfo, checkAcornIndex, type IndexInfo, listAcornIndexes } from './schema/examine.js'
export { type CreateExtensionOptions, createAcornExtension } from './schema/extension.js'
export { maintainAcornIndex, type RebuildOptions, rebuildAcornIndex } from './schema/maintain.js'
export type { BuildProgress } from './schema/progress.js'
export type { Settings } from './sql/settings.js'
