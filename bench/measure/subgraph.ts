import { mean } from './measure.js'

/** The neighbor list of each node on one level. */
export type Level = Map<number, number[]>

export interface SubgraphQuality {
  /** Strongly connected components, as a mean over the levels that hold a node. */
  components: number
  /** The share of level 0's nodes that lie in its largest component. */
  largestShare: number
  /** How many levels hold a node. */
  height: number
  /** The mean out-degree on level 0, and on the levels above it. */
  bottomDegree: number
  upperDegree: number
}

/** The paper's lookup: the first `m` neighbors that match. Entries from `expandFrom` on add their own lists. */
export function matchingNeighbors(
  level: Level,
  node: number,
  matches: (node: number) => boolean,
  m: number,
  expandFrom: number,
): number[] {
  const found = new Set<number>()
  for (const [place, neighbor] of level.get(node)!.entries()) {
    for (const candidate of place < expandFrom ? [neighbor] : [neighbor, ...(level.get(neighbor) ?? [])]) {
      if (candidate !== node && matches(candidate) && found.add(candidate).size === m) return [...found]
    }
  }
  return [...found]
}

/** Adds the nodes that `start` reaches and `seen` lacks to `order`, each after all that it leads to. */
function visit(graph: Level, start: number, seen: Set<number>, order: number[]): void {
  if (seen.has(start)) return
  seen.add(start)
  const path = [{ node: start, next: 0 }]
  for (let top = path.at(-1); top; top = path.at(-1)) {
    const neighbor = graph.get(top.node)?.[top.next++]
    if (neighbor === undefined) {
      order.push(path.pop()!.node)
    } else if (!seen.has(neighbor)) {
      seen.add(neighbor)
      path.push({ node: neighbor, next: 0 })
    }
  }
}

/** The sizes of the strongly connected components, by Kosaraju's algorithm. */
export function componentSizes(graph: Level): number[] {
  const finished: number[] = []
  const seen = new Set<number>()
  for (const node of graph.keys()) visit(graph, node, seen, finished)
  const reversed: Level = new Map(finished.map((node) => [node, []]))
  for (const [node, neighbors] of graph) for (const neighbor of neighbors) reversed.get(neighbor)!.push(node)
  seen.clear()
  return finished.toReversed().flatMap((node) => {
    const members: number[] = []
    visit(reversed, node, seen, members)
    return members.length > 0 ? [members.length] : []
  })
}

/** The graph that a search under a predicate sees. Only level 0 is compressed, so only it is expanded. */
export function predicateSubgraph(levels: Level[], matches: (node: number) => boolean, m: number, mBeta: number) {
  return levels.map((level, height): Level => {
    const expandFrom = height === 0 ? mBeta : Number.POSITIVE_INFINITY
    const nodes = [...level.keys()].filter(matches)
    return new Map(nodes.map((node) => [node, matchingNeighbors(level, node, matches, m, expandFrom)]))
  })
}

export function qualityOf(all: Level[]): SubgraphQuality {
  const levels = all.filter((level) => level.size > 0)
  const sizes = levels.map(componentSizes)
  const degree = (some: Level[]) => mean(some.flatMap((level) => [...level.values()].map((list) => list.length))) || 0
  return {
    components: mean(sizes.map((level) => level.length)),
    largestShare: (sizes[0] ?? []).reduce((a, b) => Math.max(a, b), 0) / (levels[0]?.size ?? 1),
    height: levels.length,
    bottomDegree: degree(levels.slice(0, 1)),
    upperDegree: degree(levels.slice(1)),
  }
}
