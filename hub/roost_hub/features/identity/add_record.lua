local nid, args = ...

local used = tonumber(redis.call('HGET', nid, args.counter)) or 0
for _, field in ipairs(args.replaces) do used = used - redis.call('HDEL', nid, field) end
local growth = 1 - redis.call('HEXISTS', nid, args.field)
if used + growth > args.quota then return {outcome = 'over_quota'} end
redis.call('HSET', nid, args.field, args.value, args.counter, used + growth)
return {outcome = 'added'}
