local subscribers = require('accounts.subscribers')
local _, args = ...

if not subscribers.find(args.user_id) then return end
redis.call('SREM', subscribers.pending, args.user_id)
local removed = subscribers.find(args.user_id)
redis.call('ZREM', subscribers.all, args.user_id)
redis.call('SREM', subscribers.approved, args.user_id)
return removed
