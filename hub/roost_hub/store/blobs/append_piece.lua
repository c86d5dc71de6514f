local clock = require('store.clock')
local shard, args = ...

local draft = shard .. ':' .. args.draft
if redis.call('LLEN', draft) ~= args.position then return {is_appended = false} end
redis.call('RPUSH', draft, args.piece)
if args.name then
  redis.call('RENAME', draft, shard .. ':' .. args.name)
  redis.call('HDEL', shard, args.draft)
end
redis.call('HSET', shard, args.name or args.draft, clock.ms)
return {is_appended = true}
