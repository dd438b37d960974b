import type { Kysely } from 'kysely'
import type { Database } from './database.js'
import { addDocument } from './documents.js'
import { addMember } from './members.js'
import type { Embed } from './model.js'

interface SampleTenant {
  name: string
  /** The first writes every document. */
  members: string[]
  documents: { title: string; paragraphs: string[]; readers?: string[] }[]
}

/** Two invented companies. */
const TENANTS: SampleTenant[] = [
  {
    name: 'Larch Bakery',
    members: ['ada', 'ben', 'cleo'],
    documents: [
      {
        title: 'Time off',
        paragraphs: [
          'Everyone has 25 days of paid leave a year. Ask your shift lead two weeks ahead.',
          'If you wake up ill, phone the shop before four and stay at home until the fever has gone.',
          'New parents get sixteen weeks at full pay.',
        ],
      },
      {
        title: 'The deck oven',
        paragraphs: [
          'Light the oven at three. The stones need an hour to reach 250 degrees.',
          'E41 on the display means that the steam valve is stuck. Descale it and restart.',
          'E14 on the display means that the door sensor is loose. Tighten its screw.',
        ],
      },
      {
        title: 'Sourdough',
        paragraphs: [
          'Feed the starter twice a day with equal weights of rye flour and water.',
          'A loaf that comes out flat and dense has usually proved too briefly, or in too cold a room.',
        ],
      },
      {
        title: 'Allergens',
        paragraphs: [
          'Almonds and hazelnuts are handled only on the blue bench, with the blue tools.',
          'When a customer asks what is in a cake, show the ingredient folder. Never answer from memory.',
        ],
      },
      {
        title: 'Deliveries',
        paragraphs: [
          'The van leaves at six and visits the cafes before the hotels.',
          'Keep fuel and parking receipts. They are paid back on the last Friday of the month.',
        ],
      },
      {
        title: 'Closing the shop',
        paragraphs: ['Count the till, sweep the floor and set the alarm.', 'Unsold bread goes to the food bank.'],
      },
      {
        title: 'Pay review',
        paragraphs: [
          'Wages rise by four percent in April, and night shifts earn a further two.',
          'The head baker is offered a share of the profit in place of overtime.',
        ],
        readers: ['ben'],
      },
    ],
  },
  {
    name: 'Tern Ferries',
    members: ['dev'],
    documents: [
      {
        title: 'Shore leave',
        paragraphs: ['Crews work two weeks on and two weeks off.', 'Holidays in July and August are drawn by lot.'],
      },
      {
        title: 'Bad weather',
        paragraphs: [
          'Sailings are cancelled when the wind passes force eight.',
          'Passengers of a cancelled sailing may have their money back, or a seat on the next one.',
        ],
      },
      {
        title: 'The car deck',
        paragraphs: ['Lorries are chained down before the ramp closes.', 'Nobody stays in a vehicle at sea.'],
      },
    ],
  },
]

/** Adds the sample's tenants, members and documents. Returns each member's id and token by name. */
export async function addSample(
  db: Kysely<Database>,
  embed: Embed,
): Promise<Map<string, { id: number; token: string }>> {
  const members = new Map<string, Awaited<ReturnType<typeof addMember>>>()
  for (const { name, members: names, documents } of TENANTS) {
    const tenant = await db.insertInto('tenants').values({ name }).returning('id').executeTakeFirstOrThrow()
    for (const member of names) members.set(member, await addMember(db, tenant.id, member))
    for (const { title, paragraphs, readers } of documents) {
      const document = {
        title,
        text: paragraphs.join('\n\n'),
        readers: readers?.map((reader) => members.get(reader)!.id),
      }
      await addDocument(db, embed, members.get(names[0]!)!, document)
    }
  }
  return members
}
