local slot = require('features.board.slot')
local _, args = ...

local webhooks = slot.key('project', args.project_id, 'webhooks')
if redis.call('HLEN', webhooks) >= args.quota then return {outcome = 'over_quota'} end
redis.call('HSET', webhooks, args.id, args.record)
redis.call('HSET', slot.key('webhooks'), args.id, args.project_id)
return {outcome = 'added'}
