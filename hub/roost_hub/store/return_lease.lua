local clock = require('store.clock')
local schedule, args = ...

if tonumber(redis.call('ZSCORE', schedule, args.id)) == args.lease then
  redis.call('ZREM', schedule, args.id)
end
if args.delay_ms > 0 then redis.call('ZADD', schedule, 'LT', clock.ms + args.delay_ms, args.id) end
