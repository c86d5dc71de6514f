local blobs = require('store.blobs')
local clock = require('store.clock')
local _, args = ...

if #args.deleted > 0 then redis.call('ZREM', blobs.ledger, unpack(args.deleted)) end
local ids = redis.call('ZRANGE', blobs.ledger, '-inf', clock.ms, 'BYSCORE', 'LIMIT', 0, args.most)
-- Once dropped, they cannot be kept again even if the clock steps back.
for _, id in ipairs(ids) do blobs.drop(id) end
local next_at = redis.call(
  'ZRANGE', blobs.ledger, '(' .. clock.ms, '(inf', 'BYSCORE', 'LIMIT', 0, 1, 'WITHSCORES'
)[2]
return {ids = ids, next_in_ms = next_at and math.ceil(next_at - clock.ms) or 0}
