local clock = require('store.clock')
local key, args = ...

local since = string.format('(%.0f', clock.ms - args.window_ms)
local oldest = redis.call('ZRANGE', key, since, '+inf', 'BYSCORE', 'LIMIT', 0, 1, 'WITHSCORES')[2]
return {
  used = redis.call('ZCOUNT', key, since, '+inf'),
  oldest_leaves_in_ms = oldest and oldest + args.window_ms - clock.ms or 0,
}
