local clock = require('store.clock')
local login, args = ...

local secret_hash, decision, polled_at =
  unpack(redis.call('HMGET', login, 'secret_hash', 'decision', 'polled'))
if secret_hash ~= args.secret_hash then return {outcome = 'expired_token'} end
if decision then
  redis.call('DEL', login)
  return {outcome = 'decided', decision = decision}
end
redis.call('HSET', login, 'polled', clock.ms)
local is_too_soon = polled_at and clock.ms - polled_at < args.min_interval_ms
return {outcome = is_too_soon and 'slow_down' or 'authorization_pending'}
