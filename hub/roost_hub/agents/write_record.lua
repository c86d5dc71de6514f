local outbox = require('store.outbox')
local slot = require('agents.slot')
local upkeep = require('agents.upkeep')
local mailbox = require('features.mail.mailbox')
local agent, args = ...

local stored = redis.call('GET', slot.record) or nil
if stored ~= args.expected or redis.call('EXISTS', slot.deleted) == 1 then
  return slot.result({written = false})
end

-- A removal comes first because a full store refuses a script only if its first write adds data.
if not args.record then redis.call('DEL', slot.record) end
local was_listed = redis.call('EXISTS', slot.listed) == 1
if args.record then
  redis.call('SET', slot.record, args.record)
else
  redis.call('SET', slot.deleted, 1, 'EX', args.tombstone_seconds)
  redis.call('DEL', slot.record, agent .. ':rating', agent .. ':enrolment', slot.revoked)
  mailbox.delete()
  upkeep.request(0) -- Its calls are purged in the background.
end
if args.is_listed then redis.call('SET', slot.listed, 1) else redis.call('DEL', slot.listed) end
if args.is_listed or was_listed then outbox.add({type = 'listing'}) end
return slot.result({written = true})
