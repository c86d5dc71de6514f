local clock = require('store.clock')
local subscribers = require('accounts.subscribers')
local _, args = ...

local is_new = redis.call('ZADD', subscribers.all, 'NX', clock.ms, args.user_id) == 1
if not args.needs_approval then
  redis.call('SREM', subscribers.pending, args.user_id)
elseif is_new then
  redis.call('SADD', subscribers.pending, args.user_id)
end
return subscribers.find(args.user_id)
