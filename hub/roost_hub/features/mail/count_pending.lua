local clock = require('store.clock')
local mailbox = require('features.mail.mailbox')

return {at_us = clock.us, pending = redis.call('ZCOUNT', mailbox.pending, '(' .. clock.ms, '+inf')}
