export { counted, formatDuration } from '../text/format.js'
