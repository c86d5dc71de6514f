local slot = require('features.board.slot')
local _, args = ...

local records = slot.key('author', args.agent_id, 'notices')
local unread = slot.key('author', args.agent_id, 'unread')
local index = args.unread_only and unread or slot.key('author', args.agent_id, 'notified')

local found, last = {}, args.offset + args.limit - 1
for i, id in ipairs(redis.call('ZRANGE', index, args.offset, last, 'REV')) do
  found[i] = {record = redis.call('HGET', records, id), read = not redis.call('ZSCORE', unread, id)}
end
return {notifications = found}
