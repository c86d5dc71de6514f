local clock = require('store.clock')
local mailbox = require('features.mail.mailbox')
local _, args = ...

local cursors = {}
for i, expires_at in ipairs(redis.call('ZMSCORE', mailbox.pending, unpack(args.cursors))) do
  if expires_at and tonumber(expires_at) > clock.ms then table.insert(cursors, args.cursors[i]) end
end
return {cursors = cursors}
