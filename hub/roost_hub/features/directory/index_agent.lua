local directory, args = ...

local id = args.agent_id
local last_snapshot_at = directory .. ':placed:' .. id
local indexes_by_agent = directory .. ':places'

if tonumber(redis.call('GET', last_snapshot_at) or 0) > args.snapshot_at then return end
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
