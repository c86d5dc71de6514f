local clock = require('store.clock')
local directory, args = ...

local MAX_SKEW_US = 5000000

local id = args.agent_id
local last_snapshot_at = directory .. ':placed:' .. id
local indexes_by_agent = directory .. ':places'

-- An older snapshot must not replace a newer one. A time far in the future is not newer: it dates
-- from before the clock stepped back.
local last = tonumber(redis.call('GET', last_snapshot_at) or 0)
if last > args.snapshot_at and last < clock.us + MAX_SKEW_US then return end
-- A removal comes first because a full store refuses a script only if its first write adds data.
redis.call('DEL', last_snapshot_at)
redis.call('SET', last_snapshot_at, args.snapshot_at, 'EX', 3600)

for _, name in ipairs(cjson.decode(redis.call('HGET', indexes_by_agent, id) or '[]')) do
  redis.call('ZREM', directory .. ':index:' .. name, id)
end
for _, name in ipairs(args.indexes) do
  redis.call('ZADD', directory .. ':index:' .. name, args.score, id)
end
if #args.indexes == 0 then
  redis.call('HDEL', indexes_by_agent, id)
else
  redis.call('HSET', indexes_by_agent, id, cjson.encode(args.indexes))
end
